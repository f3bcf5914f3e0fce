"""Keys in, a checked model out."""
