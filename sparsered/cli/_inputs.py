"""Reading the files that a command names."""

from __future__ import annotations

import logging
import os
from typing import Any, NamedTuple

import sparsered as sr
from sparsered import io
from sparsered.cli._console import Console
from sparsered.errors import notice


class Input(NamedTuple):
    model: sr.Model
    #: The file, its format and its companions, in words.
    source: str
    #: What --property asks of the model.
    question: io.Question | None = None

    def observe(self, asked: Any) -> Any:
        return asked if self.question is None else list(self.question.observe)

    def property_lines(self, result: sr.Model, mode: str | None = None) -> list[str]:
        """What the property chose, and how it reads on the model that is written."""
        if (question := self.question) is None:
            return []
        names = [
            f'"{name}"' + (f" = {meaning}" if (meaning := question.new_labels.get(name)) else "")
            for name in question.observe
        ]
        lines = [f"Observed: {', '.join(names) or 'nothing'}"]
        lines += [f"Stopped at: {question.stopped}"] if question.stopped else []
        lines += [f"Mode: {mode}, which keeps the property's value"] if mode else []
        return [*lines, f"Property: {question.on(result)}"]

    def property_facts(self, result: sr.Model, mode: str | None = None) -> dict[str, Any]:
        if (question := self.question) is None:
            return {}
        chosen: dict[str, Any] = {"observe": question.observe, "new_labels": question.new_labels}
        chosen |= {"until": question.stopped, "mode": mode}
        return {"property": question.on(result), "chosen": chosen}


class _LastMessage(logging.Handler):
    text = ""

    def emit(self, record: logging.LogRecord) -> None:
        self.text = record.getMessage()


def read_model(console: Console, path: str, loading: dict[str, Any], remark: bool = True) -> Input:
    """With ``remark``, a saved result does not pass for more than it is."""
    console.stage(f"reading {path}")
    logger, heard = logging.getLogger("sparsered"), _LastMessage()
    level = logger.level
    logger.setLevel(logging.INFO)
    logger.addHandler(heard)
    try:
        model, question = io.load_with_question(path, **loading)
    finally:
        logger.removeHandler(heard)
        logger.setLevel(level)
    if remark and ".npz" in heard.text and (result := saved_reduction(path)):
        if result.approximate:
            notice(f"{path} holds a result that is {result.guarantee.caveat}")
        elif not result.guarantee.timed and question is None:
            notice(f"{path} holds an untimed result, so its steps are not the original's")
    return Input(model, heard.text.removeprefix("read ") or path, question)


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
