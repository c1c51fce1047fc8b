"""The ``.npz`` of ``scipy.sparse.save_npz``.

``load_npz`` believes an archive's sizes and indices, so the arrays are read and checked here.
"""

from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from sparsered.io import storage
from sparsered.io.draft import Draft, Entries, Options
from sparsered.io.formats import _conventions
from sparsered.model import Model, generator


def read(path: Path, options: Options) -> Draft:
    """The matrix need not be square: emissions come in this format, too."""
    with storage.opened(path) as arrays:
        layout = arrays.get("format", "SU").item()
        layout = layout.decode() if isinstance(layout, bytes) else layout
        shape = tuple(arrays.get("shape", "iu", 2).tolist())
        data = arrays.get("data", "biuf")
        for size in shape:
            storage.check_size(path, size, data.size)
        with np.errstate(all="ignore"):
            matrix = _assemble(arrays, layout, data.astype(np.float64, copy=False), shape)
    return Draft(Entries(sparse.csr_array(matrix)), float32=data.dtype == np.float32)


def _assemble(arrays: storage.Arrays, layout: str, data: Any, shape: tuple[int, ...]) -> Any:
    if layout == "coo":
        if "coords" in arrays.names:
            rows, columns = arrays.get("coords", "iu")
        else:
            rows, columns = (arrays.get(name, "iu", data.size) for name in ("row", "col"))
        return sparse.coo_array((data, (rows, columns)), shape=shape)
    if layout == "dia":
        return sparse.dia_array((data, arrays.get("offsets", "i", len(data))), shape=shape)
    if layout not in ("csr", "csc", "bsr"):
        raise ValueError(f"the layout {layout!r} is unknown")
    indices, indptr = arrays.get("indices", "i", len(data)), arrays.get("indptr", "i")
    if np.any(indptr[1:] < indptr[:-1]):
        raise ValueError("the row pointers descend")
    matrix = getattr(sparse, f"{layout}_array")((data, indices, indptr), shape=shape)
    matrix.check_format(full_check=True)
    return matrix


def write(model: Model, path: Path, format: str) -> dict[Path, storage.Writer]:
    matrix = generator(model)
    if model.continuous and not model.n_transitions:
        _conventions.notice_untyped(path)
    arrays = {name: getattr(matrix, name) for name in ("data", "indices", "indptr", "shape")}
    arrays |= {"format": b"csr", "_is_array": True}
    return {path: lambda stream: storage.write_arrays(stream, arrays)}
