"""Commands for those who maintain mfsim."""
