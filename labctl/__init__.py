"""labctl runs a reliability lab: life tests, HALT, and their analysis."""

__version__ = "0.2.0"
