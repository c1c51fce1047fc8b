"""A smaller model whose observed sequences have nearly the same law."""

from sparsered.approximation.sequences._search import approximate_sequences

__all__ = ["approximate_sequences"]
