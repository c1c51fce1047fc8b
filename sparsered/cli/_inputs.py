"""Reading the files that a command names."""

from __future__ import annotations

import logging
import os
from typing import Any, NamedTuple

import sparsered as sr
from sparsered.cli._console import Console


class Input(NamedTuple):
    model: sr.Model
    #: The file, its format and its companions, in words.
    source: str


class _LastMessage(logging.Handler):
    text = ""

    def emit(self, record: logging.LogRecord) -> None:
        self.text = record.getMessage()


def read_model(console: Console, path: str, loading: dict[str, Any]) -> Input:
    console.stage(f"reading {path}")
    logger, heard = logging.getLogger("sparsered"), _LastMessage()
    level = logger.level
    logger.setLevel(logging.INFO)
    logger.addHandler(heard)
    try:
        return Input(sr.load(path, **loading), heard.text.removeprefix("read ") or path)
    finally:
        logger.removeHandler(heard)
        logger.setLevel(level)


def saved_reduction(path: str) -> sr.Reduction | None:
    """The Reduction in a file, or None if it holds anything else."""
    if not os.path.isfile(path):  # A pipe can be read only once.
        return None
    try:
        return sr.load_reduction(path)
    except sr.FormatError:
        return None


def state_of(model: sr.Model, text: str) -> int | str:
    """A state as typed: a name where the model has that name, and else a number."""
    is_number = text.isascii() and text.isdigit() and len(text) < 20
    return int(text) if is_number and text not in (model.state_names or ()) else text
