"""The two lumpings, each O(m log n), their alternation, and weak lumping."""

from sparsered.lumping._alternation import Alternation, alternate
from sparsered.lumping._lump import KINDS, lump
from sparsered.lumping._ordinary import ordinary_lumping
from sparsered.lumping._weak import observed_untimed, untimed_tolerance, weak_lumping
from sparsered.lumping._weighted import weighted_lumping
from sparsered.refinement import first_arrival
