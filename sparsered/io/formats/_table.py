"""The formats: their names, their file endings and what each can hold."""

from importlib import import_module
from typing import Any, NamedTuple

_CHAIN = frozenset({"initial states", "labels", "rewards"})
_NAMED = frozenset({"state names"})
_PRECISION = frozenset({"precision"})
_WHOLE = _CHAIN | _NAMED | _PRECISION | {"initial distributions", "an emission"}


class Format(NamedTuple):
    module: str
    title: str
    holds: frozenset[str] = frozenset()

    @property
    def code(self) -> Any:
        """The module, with ``read``, ``write`` and perhaps ``check`` and ``superseded``."""
        return import_module(f"sparsered.io.formats.{self.module}")


BY_NAME = {
    "npz": Format("_npz", "sparsered .npz", _WHOLE),
    "umb": Format("_umb", "UMB", _CHAIN | _PRECISION),
    "umb-gzip": Format("_umb", "UMB", _CHAIN | _PRECISION),
    "umb-xz": Format("_umb", "UMB", _CHAIN | _PRECISION),
    "drn": Format("_drn", "DRN", _CHAIN | _PRECISION),
    "prism": Format("_prism", "PRISM explicit", _CHAIN | _NAMED | _PRECISION),
    "prism-old": Format("_prism", "PRISM explicit", _CHAIN | _NAMED),
    "prism-rows": Format("_prism", "PRISM explicit", _CHAIN | _NAMED | _PRECISION),
    "pexp": Format("_prism", "PRISM .pexp", _CHAIN | _NAMED | _PRECISION),
    "storm": Format("_explicit", "Storm explicit", _CHAIN),
    "mrmc": Format("_explicit", "MRMC", _CHAIN),
    "mtx": Format("_market", "Matrix Market", _PRECISION),
    "scipy": Format("_scipy", "SciPy .npz"),
    "csv": Format("_csv", "CSV", _NAMED),
    "csv-matrix": Format("_csv", "CSV", _NAMED),
    "tsv": Format("_csv", "TSV", _NAMED),
    "tsv-matrix": Format("_csv", "TSV", _NAMED),
    "json": Format("_json", "JSON", _WHOLE),
}

#: The values of ``format=``.
FORMATS = tuple(BY_NAME)

BY_ENDING = {
    ".npz": "npz",
    ".umb": "umb",
    ".drn": "drn",
    ".tra": "prism",
    ".pexp": "pexp",
    ".mtx": "mtx",
    ".csv": "csv",
    ".tsv": "tsv",
    ".json": "json",
}
COMPANION_ENDINGS = (".lab", ".sta", ".srew", ".trew", ".rew", ".rewi", ".rewr")
