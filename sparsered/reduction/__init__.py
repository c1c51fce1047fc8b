"""The result: its maps R and J, its guarantee and certificate, and how it is assembled."""

from typing import TYPE_CHECKING

from sparsered._support import lazy_names

if TYPE_CHECKING:
    from sparsered.reduction._assembly import Attempt, by_first_appearance, combine, unchanged
    from sparsered.reduction._blocks import (
        Groups,
        Listing,
        as_blocks,
        as_groups,
        as_listing,
        by_state_name,
        listed_weights,
        state_numbers,
    )
    from sparsered.reduction._bounds import error_lines
    from sparsered.reduction._cancellation import MOST_CANCELLATION, cancellations, has_one_sign
    from sparsered.reduction._guarantee import PRESERVE, RULES, Guarantee, Merge
    from sparsered.reduction._jumps import jump_chain
    from sparsered.reduction._loose import at_tolerance, with_error_bound
    from sparsered.reduction._result import Reduction, Step, compose, pick
    from sparsered.reduction._starts import same_rows

__getattr__, __all__ = lazy_names(__name__)
