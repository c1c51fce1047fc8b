"""Other packages' objects as arguments of Model: pandas' go by their names, the rest elsewhere."""

from typing import Any

import numpy as np

from sparsered.errors import ModelError, notice
from sparsered.model._margins import lined_up, listed, without_affixes

_CONVERTED = ("deeptime", "hmmlearn", "networkx", "quantecon", "stormpy")
_FROM_PANDAS = "sparsered.interop.from_pandas"


def name_text(name: Any) -> str:
    """A name as text, in which 7, 7.0 and "7" agree: tables turn each into the others."""
    if type(name) in (str, int):
        return str(name)
    if isinstance(name, np.generic):
        name = name.item() if name.dtype.kind in "biuf" else str(name)
    return str(int(name) if isinstance(name, float) and name.is_integer() else name)


def _packages(value: Any) -> set[str]:
    return {str(kind.__module__).partition(".")[0] for kind in type(value).__mro__}


def _is_pandas(value: Any) -> bool:
    return "pandas" in _packages(value) and hasattr(value, "iloc")


def _names(index: Any) -> list[str] | None:
    """None if they only count up from 0."""
    names = list(map(name_text, index.tolist()))
    return None if names == list(map(str, range(len(names)))) else names


def _places(names: list[str], wanted: Any) -> list[int] | None:
    """Where each wanted name stands, if both list the same names once."""
    place_of = {name: place for place, name in enumerate(names)}
    if len(place_of) == len(names) == len(wanted) and place_of.keys() == set(wanted):
        return [place_of[name] for name in wanted]
    return None


def transition_and_names(transition: Any, state_names: Any) -> tuple[Any, Any]:
    """A DataFrame with its columns in the order of its rows, and its names. Arrays pass."""
    if isinstance(transition, str) or hasattr(transition, "__fspath__"):
        raise ModelError("Model takes a matrix; sparsered.load reads a file")
    for package in _packages(transition).intersection(_CONVERTED):
        if not hasattr(transition, "__array__"):
            raise ModelError(
                f"Model takes a matrix, not {package}'s {type(transition).__name__}; "
                f"sparsered.interop.from_{package} converts that package's models"
            )
    if not _is_pandas(transition) or transition.ndim != 2:
        return transition, state_names
    count = len(transition)
    if count != transition.shape[1] or any(
        kind.kind not in "biuf" and any(isinstance(v, str) for v in transition.iloc[:1, k])
        for k, kind in enumerate(transition.dtypes)
    ):
        raise ModelError(
            f"Model takes a square frame of numbers, and this has the shape {transition.shape} and "
            f"the columns {listed(map(str, transition.columns))}; {_FROM_PANDAS} also takes an "
            "edge list or a crosstab"
        )
    rows, columns = _names(transition.index), _names(transition.columns)
    numerals, names = list(map(str, range(count))), rows or columns
    side, top = rows or numerals, columns or numerals
    if rows and columns:
        side, top = without_affixes(rows, columns)
    if names and (places := _places(top, side)):
        transition, names = transition.iloc[:, places], side
        if places := _places(side, numerals):  # State 3 is then the state named 3.
            transition, names = transition.iloc[places, places], None
    elif rows and columns:
        fault = (
            f"the frame's rows {listed(n for n in side if n not in set(top))} and columns "
            f"{listed(n for n in top if n not in set(side))} do not name the same states"
        )
        if not lined_up(side, top):
            raise ModelError(f"{fault}; pass it to {_FROM_PANDAS}, or pass its to_numpy()")
        notice(f"{fault}, so they were matched by position")
    if state_names is None:
        return transition, names if names and len(set(names)) == count else None
    if names and not isinstance(state_names, str) and hasattr(state_names, "__iter__"):
        state_names = list(map(str, state_names))
        if places := _places(names, state_names):
            transition = transition.iloc[places, places]
    return transition, state_names


def in_state_order(value: Any, state_names: tuple[str, ...] | None, both_axes: bool = False) -> Any:
    """A Series or DataFrame whose axes name the states, in the model's order. All else passes."""
    if state_names is None:
        return value
    if isinstance(value, dict):
        return {key: in_state_order(item, state_names, True) for key, item in value.items()}
    if _is_pandas(value):
        for axis, index in enumerate(value.axes):
            if (names := _names(index)) and (places := _places(names, state_names)):
                value = value.take(places, axis=axis)
                # An emission's symbols may be named as the states are, and keep their order.
                if axis == 0 and not both_axes:
                    break
    return value
