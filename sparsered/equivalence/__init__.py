"""Whether two models give the same observations. No code is shared with the reductions."""

from sparsered.equivalence._bound import check_bound
from sparsered.equivalence._check import equivalent
from sparsered.equivalence._verdict import Equivalence, Witness
