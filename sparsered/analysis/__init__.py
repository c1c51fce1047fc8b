"""Questions about partitions and reductions, and answers computed on a reduced model."""

from sparsered.analysis._answers import expected_reward, stationary_distribution
from sparsered.analysis._conditions import Mismatch
from sparsered.analysis._explain import Explanation, explain
from sparsered.analysis._lumpability import Lumpability, check_lumpability
from sparsered.analysis._quotient import quotient
