"""Reducing many files, each in a process that may fail without harm to the rest."""

from sparsered.batching._batch import batch
