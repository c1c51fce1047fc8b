"""The paths that callers give, and the parts of a file's name."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sparsered.errors import SparseredError

PACKINGS = (".gz", ".xz")


def split_name(path: Path) -> tuple[str, str, str]:
    """Stem, ending and compression: ``a.b.TRA.gz`` gives ``("a.b", ".tra", ".gz")``."""
    packing = path.suffix.lower() if path.suffix.lower() in PACKINGS else ""
    inner = Path(path.stem if packing else path.name)
    return inner.stem, inner.suffix.lower(), packing


def as_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise SparseredError(f"expected the path of a file, not {type(path).__name__}")
    if "\0" in str(path) or not Path(path).name:
        raise SparseredError(f"{str(path)!r} is not the path of a file")
    return Path(path)


@contextmanager
def seekable(path: Path) -> Iterator[Path]:
    """The file itself, or a copy of what a pipe delivers: readers look at a file twice."""
    if not path.is_fifo():
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, path.name)
        with open(path, "rb") as source, open(copy, "wb") as target:
            shutil.copyfileobj(source, target)
        yield copy
