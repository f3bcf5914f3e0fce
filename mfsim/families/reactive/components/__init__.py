"""The components of the reactive family, which read its tables."""
