"""The built-in components, and the hooks through which they and everyone else's are registered."""
