"""The zip of arrays that both kinds of ``.npz`` are. Sizes are checked before anything is read."""

import io
import lzma
import math
import tokenize
import warnings
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, BinaryIO

import numpy as np

from sparsered._support import Array
from sparsered.errors import FormatError, SparseredError
from sparsered.io.storage import _archives

_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    lzma.LZMAError,
    tokenize.TokenError,
    ArithmeticError,
    EOFError,
    LookupError,
    OSError,
    RuntimeError,
    SyntaxError,
    TypeError,
    ValueError,
)


def array_header(stream: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    """The shape, the order (true for Fortran's) and the type that a ``.npy`` declares."""
    with warnings.catch_warnings(action="ignore"):
        # NumPy needs a later version only for records with very long or non-Latin names.
        if np.lib.format.read_magic(stream) != (1, 0):
            raise ValueError("an array has an unknown header")
        return np.lib.format.read_array_header_1_0(stream)


class Arrays:
    """The arrays of an open archive, by name."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive = archive
        self.names = {name.removesuffix(".npy") for name in archive.namelist()}
        self.only_arrays = all(name.endswith(".npy") for name in archive.namelist())

    def _open(self, name: str) -> IO[bytes]:
        if name not in self.names:
            raise ValueError(f"the array {name!r} is missing")
        info = self._archive.getinfo(f"{name}.npy")
        if info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise ValueError(f"the array {name!r} is compressed in an unknown way")
        return self._archive.open(info)

    def shape(self, name: str) -> tuple[int, ...]:
        with self._open(name) as stream:
            return array_header(stream)[0]

    def get(self, name: str, kinds: str, length: int | None = None) -> Array:
        """An array whose dtype is of one of those kinds, and if given, of shape (length,)."""
        with self._open(name) as stream:
            shape, fortran, dtype = array_header(stream)
            if dtype.kind not in kinds:
                what = "pickled objects" if dtype.hasobject else f"values of type {dtype}"
                raise ValueError(f"the array {name!r} holds {what}")
            if length is not None and shape != (length,):
                raise ValueError(f"the array {name!r} has shape {shape}, not ({length},)")
            size = math.prod(shape) * dtype.itemsize
            if size != self._archive.getinfo(f"{name}.npy").file_size - stream.tell():
                raise ValueError(f"the array {name!r} is not as long as it declares")
            raw = np.empty(size, dtype=np.uint8)
            for start in range(0, size, _archives.BLOCK):
                part = raw[start : start + _archives.BLOCK]
                part[:] = np.frombuffer(stream.read(len(part)), np.uint8, len(part))
        array = raw.view(dtype).reshape(shape, order="F" if fortran else "C")
        return array.astype(dtype.newbyteorder("="), copy=False)


@contextmanager
def damage_named(path: Path) -> Iterator[None]:
    """Within the block, any fault in the file's contents becomes a FormatError."""
    try:
        yield
    except SparseredError as error:
        if str(error).startswith(str(path)):
            raise
        raise type(error)(f"{path}: {error}") from None
    except _DAMAGE as error:
        raise FormatError(f"{path} is cut off or damaged ({error})") from None


@contextmanager
def opened(path: Path) -> Iterator[Arrays]:
    """The archive's arrays. Faults are named as by ``damage_named``."""
    with _archives.unpacked(path) as stream:
        source = io.BytesIO(_archives.read_bytes(path)) if _archives.is_packed(stream) else stream
        with damage_named(path), zipfile.ZipFile(source) as archive:
            _archives.check_unpacked(path, sum(info.file_size for info in archive.infolist()))
            yield Arrays(archive)


def format_of_zip(path: Path) -> str:
    with opened(path) as arrays:
        names = arrays.names
    if "sparsered" in names:
        return "npz"
    if {"format", "shape", "data"} <= names:
        return "scipy"
    if "xl/workbook.xml" in names:
        return "xlsx"
    if names and arrays.only_arrays:
        return "npy"
    if "[Content_Types].xml" in names or "mimetype" in names:
        raise FormatError(
            f"{path} is an office document, but no .xlsx workbook; save its table as .xlsx or CSV"
        )
    raise FormatError(f"{path} is a zip archive, but neither of arrays nor a workbook; unpack it")


def write_arrays(stream: BinaryIO, arrays: Mapping[str, Any]) -> None:
    """As ``numpy.savez``, but equal arrays give equal bytes, and the stream need not seek."""
    # A gzip stream claims to seek, but cannot go back to fill in a size.
    target = io.BytesIO() if _archives.is_packed(stream) else stream
    with zipfile.ZipFile(target, "w") as archive:
        for name, array in arrays.items():
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.asarray(array), (1, 0), allow_pickle=False)
    if isinstance(target, io.BytesIO) and target is not stream:
        stream.write(target.getbuffer())
