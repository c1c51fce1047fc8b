"""The two lumpings, each O(m log n), and their alternation."""

from sparsered.lumping._alternation import alternate
from sparsered.lumping._lump import KINDS, lump
from sparsered.lumping._ordinary import ordinary_lumping
from sparsered.lumping._weighted import weighted_lumping
from sparsered.refinement import first_arrival
