"""Curves: a small model whose expected outputs follow the original's up to a horizon.

Passes over the original give its curves and a sketch of each state. Blocks are cut where the
sketch and the small model's residuals show most harm, and each candidate's error is measured.
"""

from sparsered.approximation.curves._search import approximate_curves

__all__ = ["approximate_curves"]
