"""``load`` and ``load_reduction``."""

from __future__ import annotations

import logging
import os
import re
from contextlib import nullcontext
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sparsered.errors import FormatError, SparseredError, check_choice, notice
from sparsered.io import sources
from sparsered.io.draft import Draft, Options, build
from sparsered.io.formats import (
    BY_NAME,
    INPUT_FORMATS,
    SOURCES,
    detect,
    naming_the_unknown,
    source_format,
)
from sparsered.io.storage import as_path, seekable
from sparsered.io.text import check_encoding
from sparsered.model import MATCHES, Model
from sparsered.reduction import Reduction

if TYPE_CHECKING:
    from sparsered.io.sources import Question


def load(
    path: str | os.PathLike[str],
    *,
    format: str | None = None,
    emission: Any = None,
    labels: Any = None,
    rewards: Any = None,
    initial: Any = None,
    continuous: bool | None = None,
    transposed: bool = False,
    counts: bool = False,
    layout: str | None = None,
    match: str | None = None,
    table: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    constants: Any = None,
    property: str | None = None,
    until: str | None = None,
) -> Model:
    """Read a model, with the companion files beside it. A saved Reduction gives its model.

    Parameters
    ----------
    format : one of ``sparsered.io.INPUT_FORMATS``
        By default it is found from the content. Gzip and xz are always recognised.
    emission, initial : as for ``Model``, or the path of a file
        They replace the file's own. ``initial`` may also be the name of a label, a state's
        number as text, ``"uniform"`` or ``"any"``.
    labels, rewards : as for ``Model``, or the path of a file
        They are added to the file's own.
    continuous : bool
        Whether the file holds a CTMC, where it does not say so.
    transposed : bool
        The file's columns are the source states.
    counts : bool
        Divide each row by its sum.
    layout : "edges" or "matrix"
        For a table that could be either.
    match : "name" or "position"
        How a table's columns pair up with its rows, where their names leave doubt.
    table : str
        Which sheet or matrix to read, of a file that has several.
    encoding : str
        For text that is neither UTF-8 nor UTF-16.
    decimal : "." or ","
        The decimal mark of a table.
    constants : {name: value}, or a text such as ``"N=16,MAX=2"``
        For a PRISM-language or JANI file, and for the property. These need stormpy.
    property : str
        In PRISM's syntax, or the name of a JANI file's own. The model has only the labels and
        rewards that it needs, and stops where it is decided.
    until : str
        A condition at which the model stops, as for ``Model.stopped_at``.
    """
    model, question = load_with_question(**locals())
    if question and question.modes == ("ordinary",):
        notice(f"only lump keeps {question.text}, and reduce may not: {question.reason}")
    elif question and question.new_labels:
        notice(f"on this model the property reads {question.text}")
    return model


def load_with_question(
    path: str | os.PathLike[str],
    *,
    format: str | None = None,
    emission: Any = None,
    labels: Any = None,
    rewards: Any = None,
    initial: Any = None,
    continuous: bool | None = None,
    transposed: bool = False,
    counts: bool = False,
    layout: str | None = None,
    match: str | None = None,
    table: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    constants: Any = None,
    property: str | None = None,
    until: str | None = None,
) -> tuple[Model, Question | None]:
    """``load``, and with a property also what that asks of the model."""
    if format is not None:
        check_choice("format", format, INPUT_FORMATS)
    if layout is not None:
        check_choice("layout", layout, ("edges", "matrix"))
    if match is not None:
        check_choice("match", match, MATCHES)
    if not isinstance(table, str | None):
        raise SparseredError(f"table must be a text, not {type(table).__name__}")
    if decimal is not None:
        check_choice("decimal", decimal, (".", ","))
    if encoding is not None:
        check_encoding(encoding)
    if continuous not in (None, True, False):
        raise SparseredError(f"continuous must be True, False or None, not {continuous!r}")
    if not isinstance(property, str | None):
        raise SparseredError(f"property must be a text, not {type(property).__name__}")
    if property is not None and until is not None:
        raise SparseredError(
            "until= (--until) could change the property's value, and the property stops the model "
            "by itself; give only one"
        )
    attachments = emission, labels, rewards, initial
    _check_workbooks_readable(attachments)
    with seekable(as_path(path)) as file:
        guessed = format is None
        with naming_the_unknown(file):
            format = format or source_format(file, encoding) or detect(file, encoding)
        options = Options(
            format, continuous, transposed, counts, layout, encoding, decimal, match, table
        )
        if format in SOURCES or BY_NAME[format].module not in ("_csv", "_json", "_arrays"):
            options.refuse_table(file)
        if format in SOURCES:
            # What is attached may speak of states and labels that the property does not need.
            whole = transposed or any(value is not None for value in attachments)
            values = sources.checked_constants(constants)
            draft, parsed = sources.build_source(file, options, values, property, whole)
            model = _finish(path, draft, SOURCES[format], options, attachments)
        else:
            if constants and property is None:
                raise SparseredError(
                    f"{path} is {BY_NAME[format].title}, which has no constants; they are for "
                    "PRISM-language and JANI files, and for properties"
                )
            if property is not None and not find_spec("stormpy"):
                # That says what to install, before a large file is read in vain.
                sources.parse_property(Model([[1.0]]), {}, property)
            with naming_the_unknown(file, format) if guessed else nullcontext():
                draft, parsed = BY_NAME[format].code.read(file, options), None
            model = _finish(path, draft, BY_NAME[format].title, options, attachments)
            if property is not None:
                values = sources.checked_constants(constants)
                parsed = sources.parse_property(model, values, property)
        saved = BY_NAME[format].code.read_guarantee(file) if format == "npz" and parsed else None
    if parsed is not None:
        model, question = sources.pose(model, parsed)
        if saved is not None:
            question.check_saved(saved, path)
        return model, question
    return model if until is None else model.stopped_at(until), None


def _check_workbooks_readable(attachments: tuple[Any, ...]) -> None:
    """Name a missing extra now, and not once a large model has been read."""
    for value in attachments:
        if isinstance(value, str | os.PathLike) and re.search(r"(?i)\.xlsx(:|$)", str(value)):
            from sparsered.io.tables import workbook_reader

            workbook_reader(Path(value))


def _finish(
    path: str | os.PathLike[str],
    draft: Draft | Model,
    title: str,
    options: Options,
    attachments: tuple[Any, ...],
) -> Model:
    attached = any(value is not None for value in attachments)
    used = f"read {path} as {title}"
    if isinstance(draft, Model):
        retyped = options.continuous == (not draft.continuous)
        if not (attached or options.transposed or options.counts or retyped):
            logging.getLogger("sparsered").info("%s", used)
            return draft
        return _finish(
            path, BY_NAME[options.format].code.as_draft(draft), title, options, attachments
        )
    if draft.companions:
        used += f", with {', '.join(companion.name for companion in draft.companions)}"
        notice(used)
    logging.getLogger("sparsered").info("%s", used)
    if attached:
        from sparsered.io._attachments import attach  # Its readers need Numba.

        attach(draft, options, *attachments)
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
