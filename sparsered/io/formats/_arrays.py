"""Matrices as NumPy and MATLAB save them: ``.npy``, ``numpy.savez`` and ``.mat``. No pickles.

They need not be square: emissions, starts and rewards come in these formats, too.
"""

import io
import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from sparsered._support import check_memory
from sparsered.errors import FormatError, SparseredError, notice
from sparsered.io import storage
from sparsered.io.draft import Draft, Entries, Options
from sparsered.model import listed

_NUMERIC = ("double", "single", "sparse", "logical", "int", "uint")
# MATLAB's codes for the types of an element, and for the classes of arrays that hold numbers.
_MATRIX, _COMPRESSED = 14, 15
_NUMBER_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13}
_SPARSE_CLASS, _NUMBER_CLASSES = 5, range(5, 16)
# A dense value, its copy as a double, and its place in the sparse matrix.
_BYTES_PER_VALUE = 24


def read(path: Path, options: Options) -> Draft:
    matrix = _from_matlab(path, options) if options.format == "mat" else _from_numpy(path, options)
    if matrix.dtype.kind not in "biuf":
        raise FormatError(f"{path} holds values of type {matrix.dtype}, not real numbers")
    if matrix.ndim == 1 and options.attached:
        matrix = matrix[:, None]
    if matrix.ndim != 2:
        raise FormatError(f"{path} holds an array of shape {matrix.shape}, not a matrix")
    for size in matrix.shape:
        storage.check_size(path, size, matrix.size)
    entries = Entries(sparse.csr_array(matrix.astype(np.float64, copy=False)))
    return Draft(entries, float32=matrix.dtype == np.float32)


def looks_like_model(path: Path, format: str) -> bool:
    return Options(format).any_table(lambda options: read(path, options).transition.may_be_chain())


def _chosen(path: Path, shapes: dict[str, tuple[int, ...]], options: Options) -> str:
    """The matrix that was asked for, or the only one that can hold transitions."""
    square = [
        name for name, shape in shapes.items() if len(shape) == 2 and shape[0] == shape[1] > 1
    ]
    if options.table is not None or options.attached or not square:
        return options.chosen(path, list(shapes), "matrix", "matrices")
    name = options.chosen(path, square, "matrix", "matrices")
    if len(shapes) > 1:
        notice(f"{path}: {name!r} was read, as the only square one of {listed(shapes)}")
    return name


def _from_numpy(path: Path, options: Options) -> Any:
    if storage.read_head(path, 4)[1].startswith(b"PK"):
        with storage.opened(path) as arrays:
            name = _chosen(
                path, {name: arrays.shape(name) for name in sorted(arrays.names)}, options
            )
            _check_room(path, arrays.shape(name))
            return arrays.get(name, "biufc")
    options.refuse_table(path)
    with storage.damage_named(path):
        content = storage.read_bytes(path)
        shape, fortran, dtype = storage.array_header(stream := io.BytesIO(content))
        if dtype.hasobject:
            raise FormatError(
                f"{path} holds pickled objects, which are never read, as they can run code; save "
                "an array of numbers, or a sparse matrix with scipy.sparse.save_npz"
            )
        if min(shape, default=0) < 0 or math.prod(shape) * dtype.itemsize > len(content):
            raise ValueError(f"it is too short for the shape {shape} that it declares")
        _check_room(path, shape)
        values = np.frombuffer(content, dtype, math.prod(shape), stream.tell())
        return values.reshape(shape, order="F" if fortran else "C").astype(dtype.newbyteorder("="))


def _check_room(path: Path, shape: tuple[int, ...]) -> None:
    check_memory(_BYTES_PER_VALUE * math.prod(shape), f"reading {path}", "save it as sparse")


def _from_matlab(path: Path, options: Options) -> Any:
    from scipy.io import loadmat, whosmat

    content = storage.read_bytes(path)
    try:
        if b"\0" not in content[:4]:  # Version 4 has neither a header nor compression.
            content = b"".join(_checked_variables(path, content))
        with warnings.catch_warnings(action="ignore"):
            found = [
                entry for entry in whosmat(io.BytesIO(content)) if entry[2].startswith(_NUMERIC)
            ]
        if not found:
            raise FormatError(
                f"{path} holds no matrix of numbers; one in a struct, cell or object must be saved "
                "as a variable of its own"
            )
        name = _chosen(path, {name: shape for name, shape, _ in found}, options)
        shape, kind = next(entry[1:] for entry in found if entry[0] == name)
        for size in shape:
            storage.check_size(path, size, len(content))
        if kind not in ("sparse", "logical"):
            if math.prod(shape) > len(content):
                raise ValueError(f"it is too short for the shape {shape} that it declares")
            _check_room(path, shape)
        with warnings.catch_warnings(action="ignore"):
            matrix = loadmat(io.BytesIO(content), variable_names=[name])[name]
        if sparse.issparse(matrix) and matrix.format == "csc":
            if np.any(np.diff(matrix.indptr) < 0):
                raise ValueError("the column pointers descend")
            matrix.check_format(full_check=True)
        return matrix if sparse.issparse(matrix) else np.asarray(matrix)
    except (SparseredError, MemoryError):
        raise
    except Exception as error:  # SciPy lets through whatever its parsers raise.
        raise FormatError(f"{path} is cut off or damaged ({error})") from None


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    """The type and the content of each of a MAT-file's tagged elements."""
    at = 0
    while at < len(data):
        kind, size = struct.unpack_from(f"{order}II", data, at)
        start, room = at + 8, size + (-size % 8) * (kind != _COMPRESSED)
        if kind >> 16:  # Up to four bytes share their tag's place.
            kind, size, start, room = kind & 0xFFFF, kind >> 16, at + 4, 4
        if size > min(room, len(data) - start):
            raise ValueError("an element is shorter than it declares")
        yield kind, data[start : start + size]
        at = start + room


def _checked_variables(path: Path, content: bytes) -> Iterator[Any]:
    """The file with only its arrays of numbers, unpacked.

    SciPy believes the sizes and types that a file declares, so they are checked here first.
    """
    order, total = "<" if content[126:128] == b"IM" else ">", 0
    yield content[:128]
    for kind, body in _elements(memoryview(content)[128:], order):
        if kind == _COMPRESSED:
            inflater, whole = zlib.decompressobj(), bytearray()
            for start in range(0, len(body), 1 << 14):
                whole += inflater.decompress(body[start : start + (1 << 14)])
                storage.check_unpacked(path, total + len(whole))
                storage.check_reading(path, 2 * (total + len(whole)))
            kind, body = next(_elements(memoryview(whole), order))
        total += len(body)
        parts = _elements(body, order)
        if kind != _MATRIX or not len(body):
            raise ValueError("an element is no variable")
        flags = struct.unpack(f"{order}II", next(parts)[1])[0]
        if flags & 0xFF in _NUMBER_CLASSES:
            types = [kind for kind, _ in parts][2:]  # After the shape and the name.
            needed = (3 if flags & 0xFF == _SPARSE_CLASS else 1) + bool(flags & 0x800)
            if len(types) != needed or not _NUMBER_TYPES.issuperset(types):
                raise ValueError("an array's values are of no known type")
            yield from (struct.pack(f"{order}II", _MATRIX, len(body)), body)
