"""What a property asks of a model, and which reductions keep its value."""

import re
from dataclasses import dataclass
from typing import Any

from sparsered.errors import SparseredError, notice
from sparsered.lumping import lump
from sparsered.model import Model
from sparsered.pipeline import reduce
from sparsered.reduction import Guarantee, Reduction

#: The mode that keeps a value in every state: ``lump``, and no mode of ``reduce``.
ORDINARY = "ordinary"
_MODE_OF_KIND = {"exact": "multi-time", "weighted": "multi-time", "weak": "untimed"}


@dataclass(frozen=True)
class Question:
    """A property, on the model that ``pose`` made for it."""

    text: str
    #: The modes that keep its value, the one with the smallest result first.
    modes: tuple[str, ...]
    #: Why the other modes do not.
    reason: str
    #: The labels and rewards that it needs.
    observe: tuple[str, ...]
    #: What each new label, or renamed reward, stands for.
    new_labels: dict[str, str]
    #: Where the model was stopped.
    stopped: str | None = None
    #: How it reads once a single-time reduction has turned its label into a reward.
    as_reward: str | None = None
    #: Whether to avoid that form, unless single-time is asked for.
    keep_label: bool = False

    @property
    def mode(self) -> str:
        return self.modes[0]

    def check(self, mode: str, option: str) -> None:
        if mode not in (*self.modes, ORDINARY):
            advice = "ordinary lumping" if self.modes == (ORDINARY,) else " or ".join(self.modes)
            raise SparseredError(
                f"{option} could change the property's value, as {self.reason}; leave it out, or "
                f"use {advice}"
            )

    def check_kind(self, kind: str) -> None:
        self.check(_MODE_OF_KIND.get(kind, ORDINARY), f"--kind {kind}")

    def check_saved(self, guarantee: Guarantee, path: object) -> None:
        """The model is itself a result, which may have lost what the property asks about."""
        if not guarantee.timed and "untimed" not in self.modes:
            raise SparseredError(
                f"{path} holds an untimed result, which need not keep the property's value, as "
                f"{self.reason}; ask it of the original"
            )
        if not guarantee.ordered and (self.stopped or "single-time" not in self.modes):
            notice(
                f"{path} holds a single-time result, which says nothing of paths; unless it was "
                "made for this property, the value need not be the original's"
            )

    def reduce(
        self, model: Model, preserve: str | None = None, **settings: Any
    ) -> tuple[str, Reduction]:
        """The mode, which is ``preserve`` if that is given, and the result of ``reduce`` in it."""
        settings["observe"] = self.observe
        mode = preserve or self.mode
        self.check(mode, f"--preserve {mode}")
        if mode == ORDINARY:
            if (method := settings.pop("method", "auto")) != "auto":
                self.check("multi-time", f"--method {method}")
            settings.pop("budget", None)
            return mode, lump(model, **settings)
        result = reduce(model, mode, **settings)
        if self.keep_label and preserve is None and self._is_mixed(result.model):
            return "multi-time", reduce(model, "multi-time", **settings)
        return mode, result

    def on(self, reduced: Model) -> str:
        """The property as it reads on a reduced model."""
        if self.as_reward and self._is_mixed(reduced):
            return self.as_reward
        text = self.text
        for name, holds in reduced.labels.items():
            if not holds.any():  # A DRN file lists a label only at its states.
                text = re.sub(rf'(?<!{{)"{re.escape(name)}"', "false", text)
        return text

    def _is_mixed(self, reduced: Model) -> bool:
        return self.as_reward is not None and not reduced.labels
