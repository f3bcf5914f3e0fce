"""One run: driving it, its records, saving and loading."""
