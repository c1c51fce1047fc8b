"""Files that appear whole or not at all.

A writer fills a hidden partial file and holds a lock on it, so one without a lock is abandoned.
"""

import os
import re
import secrets
import stat
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from sparsered._support._locks import is_at, try_lock

_PARTIAL = re.compile(r"\.(.*)\.[0-9a-f]{8}\.partial", re.DOTALL)
_NAME_LENGTH = 40
# A larger folder is listed once in a process, or filling it would take quadratic time.
_LARGE_FOLDER = 1000

_unfinished: set[Path] = set()
_partials_in_large_folders: dict[Path, list[re.Match[str]]] = {}


@contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """A binary file that takes the place of ``path`` only if the block ends without an error."""
    if os.path.exists(path) and not os.path.isfile(path):  # A pipe or device is never replaced.
        with open(path, "wb") as stream:
            yield stream
        return
    target = Path(os.path.realpath(path))
    _clear_abandoned(target)
    while True:
        partial = target.with_name(f".{target.name[:_NAME_LENGTH]}.{secrets.token_hex(4)}.partial")
        _unfinished.add(partial)
        try:
            with ExitStack() as until_renamed:
                with open(partial, "xb") as stream:
                    locked = try_lock(stream.fileno())
                    if locked is False or (locked and not is_at(stream.fileno(), partial)):
                        continue  # Another writer took it for abandoned before it was locked.
                    if locked:
                        until_renamed.callback(os.close, os.dup(stream.fileno()))
                    with suppress(OSError):
                        os.chmod(partial, stat.S_IMODE(target.stat().st_mode))
                    yield stream
                    stream.flush()
                    os.fsync(stream.fileno())
                os.replace(partial, target)
            return
        except OSError as error:
            if error.filename == str(partial):
                raise OSError(error.errno, error.strerror, os.fspath(path)) from None
            raise
        finally:
            with suppress(OSError):
                partial.unlink()
            _unfinished.discard(partial)


def _partials_in(folder: Path) -> list[re.Match[str]]:
    if folder in _partials_in_large_folders:
        return _partials_in_large_folders[folder]
    try:
        names = os.listdir(folder)
    except OSError:
        return []
    partials = list(filter(None, map(_PARTIAL.fullmatch, names)))
    if len(names) > _LARGE_FOLDER:
        _partials_in_large_folders[folder] = partials
    return partials


def _clear_abandoned(target: Path) -> None:
    """Remove what killed writers of this file left behind."""
    for match in _partials_in(target.parent):
        partial = target.with_name(match[0])
        if match[1] == target.name[:_NAME_LENGTH] and os.path.isfile(partial):
            with suppress(OSError), open(partial, "rb") as stream:
                if try_lock(stream.fileno(), shared=True):
                    partial.unlink()


def discard_unfinished() -> None:
    """Remove the files still being written. For a process that is about to exit abruptly."""
    for partial in list(_unfinished):
        with suppress(OSError):
            partial.unlink()
