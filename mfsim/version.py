"""The package's version, and the version of the files that it stores."""

__version__ = "0.3.0"
FORMAT = 4
