"""The validated, immutable Model: its checks, its precision, and what is observed of it."""

from sparsered.model._advice import RowSumError, unlike_rates
from sparsered.model._defined import labelled_alike, with_labels_of
from sparsered.model._dynamics import checked_times
from sparsered.model._evidence import count_long, rounded_to_digits, rounded_to_float32
from sparsered.model._given import Given, Part
from sparsered.model._margins import (
    MATCHES,
    listed,
    matched_margins,
    notice_look_alikes,
    without_affixes,
)
from sparsered.model._model import (
    Model,
    derive,
    generator,
    given_numbers,
    state_index,
    with_rounding,
)
from sparsered.model._objects import name_text
from sparsered.model._observation import (
    Observe,
    definitions,
    identity_emission,
    observes_state,
    outputs,
    requested,
    selected,
)
from sparsered.model._observed import check_mixable, check_model, observed
from sparsered.model._precision import (
    DEFAULT_RTOL,
    FLOAT32_PRECISION,
    WIDEST_AUTOMATIC_RTOL,
    Inferred,
    exact_tolerance,
    precision_of_digits,
    significant_digits,
    tolerance,
)
from sparsered.model._validation import (
    Validator,
    as_matrix,
    checked_names,
    named_items,
    numeric,
    renormalised,
)
from sparsered.model._variables import Variables, shared_by_blocks, valuation
