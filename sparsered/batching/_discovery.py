"""Which files a batch covers, and whether one has changed since its row was written."""

import bisect
import functools
import hashlib
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from sparsered import io
from sparsered.batching._journal import printable
from sparsered.io import COMPANION_ENDINGS, split_name

# How a companion's name goes on from its model's stem. PRISM numbers its reward files.
_AFTER_STEM = re.compile(r"\.|\d+\.[st]rew")


def identity(path: str) -> str:
    """The same for two spellings of a path, and for a path and its row's ``file``."""
    return printable(os.path.abspath(path))


def model_files(paths: Iterable[str], exclude: Iterable[str]) -> list[str]:
    """Each model once: those that are named, and those found in the folders that are."""
    seen = set(map(identity, exclude))
    files = []
    for path in paths:
        for file in _search(path) if os.path.isdir(path) else [path]:
            # A shell's `*` also names the companions, which their model's reader will open.
            if identity(file) not in seen and not _is_companion(file):
                seen.add(identity(file))
                files.append(file)
    return files


def _search(folder: str) -> Iterator[str]:
    def refuse(error: OSError) -> None:
        raise error

    for parent, folders, names in os.walk(folder, onerror=refuse):
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        yield from filter(io.is_model_file, (os.path.join(parent, n) for n in sorted(names)))


def _is_companion(path: str) -> bool:
    return split_name(Path(path))[1] in COMPANION_ENDINGS


def stamps(files: Iterable[str], shared: Iterable[str]) -> dict[str, str]:
    """For each file, a digest of the size and time of it, its companions and the shared files."""

    @functools.cache
    def companions_in(folder: str) -> list[str]:
        try:
            return sorted(filter(_is_companion, os.listdir(folder or ".")))
        except OSError:
            return []

    def stamp(path: str) -> str:
        folder, stem = os.path.dirname(path), split_name(Path(path))[0]
        names = companions_in(folder)
        alike = names[bisect.bisect_left(names, stem) : bisect.bisect_left(names, stem + ":")]
        beside = [name for name in alike if _AFTER_STEM.match(name, len(stem))]
        parts = [_state(path), *(_state(os.path.join(folder, name)) for name in beside), *common]
        # The letter keeps a spreadsheet from reading the digest as a number.
        return "s" + hashlib.sha256(repr(parts).encode()).hexdigest()[:12]

    common = list(map(_state, shared))
    return {path: stamp(path) for path in files}


def _state(path: str) -> tuple[int, int] | None:
    try:
        status = os.stat(path)
    except (OSError, ValueError):
        return None
    return status.st_size, status.st_mtime_ns
