"""A proxy that lets you correct a coding agent in the middle of its turn."""

__version__ = "0.1.0"
