"""The slowest groups of a chain of which nothing is observed."""

from sparsered.approximation.macrostates._search import macrostates

__all__ = ["macrostates"]
