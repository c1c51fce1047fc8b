"""Model files: each format is a module that turns bytes into a Model and back.

Nothing heavy is imported until a function is used, so that the command starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from sparsered.io._names import FORMATS

if TYPE_CHECKING:
    from sparsered.io._cells import spreadsheet_text
    from sparsered.io._detect import is_model_file
    from sparsered.io._load import load, load_reduction
    from sparsered.io._maps import load_partition, save_map
    from sparsered.io._save import check_writable, save

__all__ = [
    "FORMATS",
    "check_writable",
    "is_model_file",
    "load",
    "load_partition",
    "load_reduction",
    "save",
    "save_map",
    "spreadsheet_text",
]

_HOMES = {
    "check_writable": "_save",
    "is_model_file": "_detect",
    "load": "_load",
    "load_partition": "_maps",
    "load_reduction": "_load",
    "save": "_save",
    "save_map": "_maps",
    "spreadsheet_text": "_cells",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
