"""Order flow in, fitted components out."""
