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
from sparsered.batching._manifest import Entry, is_manifest, read_manifest
from sparsered.io import split_name

# How a companion's name goes on from its model's stem. PRISM numbers its reward files.
_AFTER_STEM = re.compile(r"\.|\d+\.[st]rew")


def identity(path: str) -> str:
    """The same for two spellings of a path, and for a path and its row's ``file``."""
    return printable(os.path.abspath(path))


def key_of(entry: Entry) -> tuple[str, str | None, str | None]:
    """What tells one row from another."""
    return identity(entry.path), entry.constants, entry.property


def entries(
    paths: Iterable[str], exclude: Iterable[str], constants: str | None, property: str | None
) -> list[Entry]:
    """Each model once: those that are named, found in a folder, or listed in a named manifest.

    ``constants`` and ``property`` are for those that have none of their own.
    """
    excluded = set(map(identity, exclude))
    found: dict[object, Entry] = {}
    for path in paths:
        if is_manifest(path):
            listed = read_manifest(path)
        else:
            listed = list(map(Entry, _search(path) if os.path.isdir(path) else [path]))
        for entry in listed:
            # A shell's `*` also names the companions, which their model's reader will open.
            if identity(entry.path) not in excluded and not io.is_companion(entry.path):
                entry = entry._replace(
                    constants=entry.constants or constants, property=entry.property or property
                )
                found.setdefault(key_of(entry), entry)
    return list(found.values())


def _search(folder: str) -> Iterator[str]:
    def refuse(error: OSError) -> None:
        raise error

    for parent, folders, names in os.walk(folder, onerror=refuse):
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        files = (os.path.join(parent, name) for name in sorted(names))
        yield from (file for file in files if not is_manifest(file) and io.is_model_file(file))


def stamps(files: Iterable[str], shared: Iterable[str]) -> dict[str, str]:
    """For each file, a digest of the size and time of it, its companions and the shared files."""

    @functools.cache
    def companions_in(folder: str) -> list[str]:
        try:
            names = os.listdir(folder or ".")
        except OSError:
            return []
        return sorted(name for name in names if io.is_companion(os.path.join(folder, name)))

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
