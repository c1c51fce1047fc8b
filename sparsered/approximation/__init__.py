"""Reduction within a proven error: of curves, of sequences, or into macrostates."""

from sparsered.approximation._approximate import approximate, checked_request
