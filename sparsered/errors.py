"""What sparsered raises and warns."""

import numbers
import sys
import warnings
from collections.abc import Collection
from pathlib import Path
from types import FrameType


class SparseredError(ValueError):
    """Bad input or an impossible request. The message names the cause."""


class ModelError(SparseredError):
    """Arrays that do not describe a valid model."""


class FormatError(SparseredError):
    """A file that cannot be read, or a model that a format cannot hold."""


class LimitError(SparseredError):
    """Work refused because it would pass a stated limit on size or memory."""


class Notice(UserWarning):
    """Something sparsered decided on the caller's behalf."""


def notice(message: str) -> None:
    """Warn with a ``Notice`` that points at the first caller outside the package."""
    package = str(Path(__file__).parent)
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, Notice, stacklevel=level)


def check_choice(option: str, value: object, choices: Collection[str]) -> None:
    """Refuse a value that is none of the choices."""
    if not isinstance(value, str) or value not in choices:
        listed = ", ".join(map(repr, choices))
        raise SparseredError(f"{option} must be one of {listed}, not {value!r}")


def checked_budget(budget: object) -> float:
    if not (isinstance(budget, numbers.Real) and float(budget) >= 0):
        raise SparseredError(f"budget must be a number of operations from 0, not {budget!r}")
    return float(budget)
