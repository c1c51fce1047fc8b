"""One self-contained HTML page about a reduction. Plotting is the optional extra ``plot``."""

from __future__ import annotations

import os
from importlib import import_module
from typing import TYPE_CHECKING

from sparsered._support import atomic_write
from sparsered.errors import SparseredError

if TYPE_CHECKING:
    from sparsered.model import Model
    from sparsered.reduction import Reduction

__all__ = ["check_available", "write_report"]


def check_available() -> None:
    """Raise a ``SparseredError`` unless a report can be drawn. Call it before long work."""
    try:
        import_module("matplotlib.figure")
    except ImportError as error:
        raise SparseredError(
            f"a report needs matplotlib, which cannot be imported ({error}); install it from the "
            'checkout with: pip install ".[plot]"'
        ) from error


def write_report(
    model: Model, result: Reduction, path: str | os.PathLike[str], *, name: str | None = None
) -> None:
    """Write a page that shows how ``model`` was reduced to ``result``.

    It has the states left after each step, the block sizes, the transitions ordered by block, the
    reduced model as a graph if that is small, and both models' marginals overlaid. It holds no
    script and loads nothing, and its size does not grow with the model's.

    Parameters
    ----------
    model : Model
        The model that was given to ``reduce``, ``lump`` or ``quotient``.
    result : Reduction
    path : str or path
        The file appears whole or not at all.
    name : str
        What the title calls the model, such as the name of its file.
    """
    check_available()
    from sparsered.report._page import page

    content = page(model, result, name).encode()
    with atomic_write(path) as stream:
        stream.write(content)
