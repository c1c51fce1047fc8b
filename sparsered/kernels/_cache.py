"""Numba's disk cache, made safe to lose: what is damaged is compiled again and overwritten.

Numba trusts its files, and would run machine code in which a byte has changed. Here each file
begins with a digest, which is checked before anything is unpickled.
"""

import hashlib
import pickle
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, serialize

from sparsered._support import atomic_write

_DIGEST_BYTES = hashlib.sha256().digest_size


class _CheckedFiles:
    """The files of one kernel: an index, and the machine code for each signature."""

    def __init__(self, folder: str, name: str, source_stamp: object) -> None:
        self._folder, self._name = Path(folder), f"{name}.checked"
        self._index = self._folder / f"{self._name}.nbi"
        # As a part of the digest, these make a stale file fail like a damaged one.
        self._origin = repr((numba.__version__, source_stamp)).encode()

    def load(self, key: Any) -> Any:
        numbers = self._read(self._index) or {}
        entry = self._read(self._code(numbers[key])) if key in numbers else None
        # Two processes may have given one number to different signatures.
        return entry[1] if entry and entry[0] == key else None

    def save(self, key: Any, code: Any) -> None:
        numbers = self._read(self._index) or {}
        self._write(self._code(numbers.setdefault(key, len(numbers) + 1)), (key, code))
        self._write(self._index, numbers)

    def flush(self) -> None:
        self._write(self._index, {})

    def _code(self, number: int) -> Path:
        return self._folder / f"{self._name}.{number}.nbc"

    def _digest(self, content: bytes) -> bytes:
        return hashlib.sha256(self._origin + content).digest()

    def _read(self, path: Path) -> Any:
        try:
            whole = path.read_bytes()
        except OSError:
            return None
        digest, content = whole[:_DIGEST_BYTES], whole[_DIGEST_BYTES:]
        return pickle.loads(content) if digest == self._digest(content) else None

    def _write(self, path: Path, value: Any) -> None:
        content = serialize.dumps(value)
        with atomic_write(path) as stream:
            stream.write(self._digest(content) + content)


class KernelCache(caching.FunctionCache):
    """A cache whose every failure is a miss."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file: Any = _CheckedFiles(self.cache_path, self._impl.filename_base, stamp)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with suppress(Exception):
            return super().load_overload(sig, target_context)
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):
            super().save_overload(sig, data)
