"""The release number. The state file has a format version of its own."""

__version__ = "0.2.0"
