"""``load`` and ``load_reduction``."""

import logging
import os
from pathlib import Path
from typing import Any

from sparsered.errors import FormatError, SparseredError, check_choice, notice
from sparsered.io.draft import Options, build
from sparsered.io.formats import BY_NAME, FORMATS, detect
from sparsered.io.storage import as_path, seekable
from sparsered.io.text import check_encoding
from sparsered.model import Model
from sparsered.reduction import Reduction


def load(
    path: str | os.PathLike[str],
    *,
    format: str | None = None,
    emission: Any = None,
    labels: Any = None,
    initial: Any = None,
    continuous: bool | None = None,
    transposed: bool = False,
    counts: bool = False,
    layout: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Model:
    """Read a model, with the companion files beside it. A saved Reduction gives its model.

    Parameters
    ----------
    format : one of ``sparsered.io.FORMATS``
        By default it is found from the content. Gzip and xz are always recognised.
    emission, initial : as for ``Model``, or the path of a file
        They replace the file's own. ``initial`` may also be the name of a label, a state's
        number as text, ``"uniform"`` or ``"any"``.
    labels : as for ``Model``, or the path of a file
        They are added to the file's own.
    continuous : bool
        Whether the file holds a CTMC, where it does not say so.
    transposed : bool
        The file's columns are the source states.
    counts : bool
        Divide each row by its sum.
    layout : "edges" or "matrix"
        For a table that could be either.
    encoding : str
        For text that is neither UTF-8 nor UTF-16.
    decimal : "." or ","
        The decimal mark of a table.
    """
    if format is not None:
        check_choice("format", format, FORMATS)
    if layout is not None:
        check_choice("layout", layout, ("edges", "matrix"))
    if decimal is not None:
        check_choice("decimal", decimal, (".", ","))
    if encoding is not None:
        check_encoding(encoding)
    if continuous not in (None, True, False):
        raise SparseredError(f"continuous must be True, False or None, not {continuous!r}")
    with seekable(as_path(path)) as file:
        format = format or detect(file, encoding)
        options = Options(format, continuous, transposed, counts, layout, encoding, decimal)
        draft = BY_NAME[format].code.read(file, options)
        attached = any(value is not None for value in (emission, labels, initial))
        used = f"read {path} as {BY_NAME[format].title}"
        if isinstance(draft, Model):
            if not (attached or transposed or counts or continuous == (not draft.continuous)):
                logging.getLogger("sparsered").info("%s", used)
                return draft
            draft = BY_NAME[format].code.as_draft(draft)
        if draft.companions:
            used += f", with {', '.join(companion.name for companion in draft.companions)}"
            notice(used)
        logging.getLogger("sparsered").info("%s", used)
        if attached:
            from sparsered.io._attachments import attach  # Its readers need Numba.

            attach(draft, options, emission, labels, initial)
        return build(Path(path), draft, options)


def load_reduction(path: str | os.PathLike[str]) -> Reduction:
    """Read a Reduction that ``save`` wrote to a ``.npz`` file."""
    with seekable(as_path(path)) as file:
        found = detect(file)
        if found != "npz":
            raise FormatError(
                f"{path} holds no Reduction: it is {BY_NAME[found].title}, and only sparsered's "
                ".npz keeps one"
            )
        return BY_NAME[found].code.read_reduction(file)
