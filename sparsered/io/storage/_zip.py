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
from typing import Any, BinaryIO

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


class Arrays:
    """The arrays of an open archive, by name."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive = archive
        self.names = {name.removesuffix(".npy") for name in archive.namelist()}

    def get(self, name: str, kinds: str, length: int | None = None) -> Array:
        """An array whose dtype is of one of those kinds, and if given, of shape (length,)."""
        if name not in self.names:
            raise ValueError(f"the array {name!r} is missing")
        info = self._archive.getinfo(f"{name}.npy")
        if info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise ValueError(f"the array {name!r} is compressed in an unknown way")
        with self._archive.open(info) as stream, warnings.catch_warnings(action="ignore"):
            if np.lib.format.read_magic(stream) != (1, 0):
                raise ValueError(f"the array {name!r} has an unknown header")
            shape, fortran, dtype = np.lib.format.read_array_header_1_0(stream)
            if dtype.kind not in kinds:
                what = "pickled objects" if dtype.hasobject else f"values of type {dtype}"
                raise ValueError(f"the array {name!r} holds {what}")
            if length is not None and shape != (length,):
                raise ValueError(f"the array {name!r} has shape {shape}, not ({length},)")
            size = math.prod(shape) * dtype.itemsize
            if size != info.file_size - stream.tell():
                raise ValueError(f"the array {name!r} is not as long as it declares")
            raw = np.empty(size, dtype=np.uint8)
            for start in range(0, size, _archives.BLOCK):
                part = raw[start : start + _archives.BLOCK]
                part[:] = np.frombuffer(stream.read(len(part)), np.uint8, len(part))
        array = raw.view(dtype).reshape(shape, order="F" if fortran else "C")
        return array.astype(dtype.newbyteorder("="), copy=False)


@contextmanager
def opened(path: Path) -> Iterator[Arrays]:
    """Within the block, any fault in the file's contents becomes a FormatError."""
    with _archives.unpacked(path) as stream:
        source = io.BytesIO(_archives.read_bytes(path)) if _archives.is_packed(stream) else stream
        try:
            with zipfile.ZipFile(source) as archive:
                _archives.check_unpacked(path, sum(info.file_size for info in archive.infolist()))
                yield Arrays(archive)
        except SparseredError as error:
            if str(error).startswith(str(path)):
                raise
            raise type(error)(f"{path}: {error}") from None
        except _DAMAGE as error:
            raise FormatError(f"{path} is cut off or damaged ({error})") from None


def format_of_zip(path: Path) -> str:
    with opened(path) as arrays:
        names = arrays.names
    if "sparsered" in names:
        return "npz"
    if {"format", "shape", "data"} <= names:
        return "scipy"
    if "[Content_Types].xml" in names or "mimetype" in names:
        raise FormatError(f"{path} is an office document; save its sheet as CSV")
    raise FormatError(
        f"{path} was written by neither sparsered nor scipy.sparse.save_npz; if numpy.savez wrote "
        "it, read it with numpy.load and pass the arrays to Model"
    )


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
