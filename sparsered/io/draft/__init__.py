"""What a reader hands over, and how it becomes a Model."""

from sparsered.io.draft._build import build
from sparsered.io.draft._draft import Draft, Entries, Options, starts_in
from sparsered.io.draft._rounding import FEWEST_DIGITS
