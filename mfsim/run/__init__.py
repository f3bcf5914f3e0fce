"""Configuration in, a run out. Saving and loading."""
