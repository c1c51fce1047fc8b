"""State variables: their compact form, which of them a quotient keeps, and how they are shown."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

from sparsered._support import Array
from sparsered.errors import ModelError
from sparsered.model._validation import Validator, numeric

Variables: TypeAlias = Mapping[str, Array]

# Most variables differ within some block, and about this many states usually show it.
_SAMPLE = 1024


def checked_variable(check: Validator, name: str, value: Any) -> Array:
    """A copy as booleans, as the narrowest signed integers that hold it, or as floats."""
    what = f"variable {name!r}"
    values = numeric(value, what)
    check.check_length(values, what)
    if values.dtype.kind == "b":
        return values.copy()
    if values.dtype.kind == "f":
        if not (finite := np.isfinite(values)).all():
            state = int(np.argmin(finite))
            raise ModelError(f"{what} is {values[state]} at {check.state(state)}")
        return values.astype(np.float64)
    low, high = int(values.min()), int(values.max())
    for kind in (np.int8, np.int16, np.int32, np.int64):
        if np.iinfo(kind).min <= low and high <= np.iinfo(kind).max:
            return values.astype(kind)
    raise ModelError(f"{what} reaches {high:,}, which is more than a 64-bit integer holds")


def shared_by_blocks(variables: Variables, blocks: Array, firsts: Array) -> dict[str, Array]:
    """Each block's value of the variables that are constant on every block. -1 is no block."""
    sample = slice(None, None, max(1, len(blocks) // _SAMPLE) | 1)
    shared = {}
    for name, values in variables.items():
        own = values[firsts]
        if all(
            np.all((own[blocks[states]] == values[states]) | (blocks[states] < 0))
            for states in (sample, slice(None))
        ):
            shared[name] = own
    return shared


def valuation(variables: Variables, state: int) -> str:
    """A state's variables to follow its name, such as `` (s=5, down=false)``. Empty if none."""
    pairs = ((name, values[state].item()) for name, values in variables.items())
    shown = (f"{k if k.isprintable() else repr(k)}={str(value).lower()}" for k, value in pairs)
    return f" ({', '.join(shown)})" if variables else ""
