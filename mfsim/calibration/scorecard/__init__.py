"""Judges each family against the data."""
