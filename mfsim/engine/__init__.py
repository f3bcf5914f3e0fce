"""The SimPy market, the compiled step and the book. It knows no particular component."""
