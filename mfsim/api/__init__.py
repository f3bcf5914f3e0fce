"""The public objects. Import them from `mfsim`."""
