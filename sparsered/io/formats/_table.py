"""The formats: their names, their file endings and what each can hold."""

from importlib import import_module
from typing import Any, NamedTuple

_CHAIN = frozenset({"initial states", "labels", "rewards"})
_NAMED = frozenset({"state names"})
_PRECISION = frozenset({"precision"})
_WHOLE = _CHAIN | _NAMED | _PRECISION | {"initial distributions", "an emission"}
_TABLE = _CHAIN | _NAMED | {"initial distributions"}


class Format(NamedTuple):
    module: str
    title: str
    holds: frozenset[str] = frozenset()
    #: The file ending that stands for this format.
    ending: str = ""

    @property
    def code(self) -> Any:
        """The module, with ``read``, ``write`` and perhaps ``check`` and ``superseded``."""
        return import_module(f"sparsered.io.formats.{self.module}")


BY_NAME = {
    "npz": Format("_npz", "sparsered .npz", _WHOLE, ".npz"),
    "umb": Format("_umb", "UMB", _CHAIN | _PRECISION, ".umb"),
    "umb-gzip": Format("_umb", "UMB", _CHAIN | _PRECISION),
    "umb-xz": Format("_umb", "UMB", _CHAIN | _PRECISION),
    "umb-prism": Format("_umb", "UMB", _CHAIN | _PRECISION),
    "umb-storm": Format("_umb", "UMB", _CHAIN | _PRECISION),
    "drn": Format("_drn", "DRN", _CHAIN | _PRECISION, ".drn"),
    "prism": Format("_prism", "PRISM explicit", _CHAIN | _NAMED | _PRECISION, ".tra"),
    "prism-old": Format("_prism", "PRISM explicit", _CHAIN | _NAMED),
    "prism-rows": Format("_prism", "PRISM explicit", _CHAIN | _NAMED | _PRECISION),
    "pexp": Format("_prism", "PRISM .pexp", _CHAIN | _NAMED | _PRECISION, ".pexp"),
    "storm": Format("_explicit", "Storm explicit", _CHAIN),
    "mrmc": Format("_explicit", "MRMC", _CHAIN),
    "mtx": Format("_market", "Matrix Market", _PRECISION, ".mtx"),
    "scipy": Format("_scipy", "SciPy .npz"),
    "csv": Format("_csv", "CSV", _TABLE, ".csv"),
    "csv-matrix": Format("_csv", "CSV", _TABLE),
    "tsv": Format("_csv", "TSV", _TABLE, ".tsv"),
    "tsv-matrix": Format("_csv", "TSV", _TABLE),
    "json": Format("_json", "JSON", _WHOLE, ".json"),
}
_ONLY_READ = {
    "xlsx": Format("_csv", "an Excel sheet"),
    "npy": Format("_arrays", "a NumPy array"),
    "mat": Format("_arrays", "a MATLAB matrix"),
}

#: The values of ``format=`` for writing.
FORMATS = tuple(BY_NAME)
BY_NAME |= _ONLY_READ
BY_ENDING = {entry.ending: name for name, entry in BY_NAME.items() if entry.ending}
#: The modelling languages, with their titles. Storm reads them, and nothing writes them.
SOURCES = {"prism-language": "PRISM-language", "jani": "JANI"}
#: The values of ``format=`` for reading.
INPUT_FORMATS = (*BY_NAME, *SOURCES)
#: ``small.csv`` may have ``small.labels.csv`` beside it, and so on.
COMPANION_TABLES = ("labels", "rewards", "initial")
COMPANION_ENDINGS = (".lab", ".sta", ".srew", ".trew", ".rew", ".rewi", ".rewr", ".sparsered")
