"""The command on a tiny model, with and without compiled kernels."""

import os
import subprocess
import sys
from functools import partial

import sparsered as sr


def test_start_up(watch, tmp_path):
    sr.save(sr.gallery.herman(5), path := tmp_path / "tiny.umb")
    run = partial(subprocess.check_output, env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)})
    command = [sys.executable, "-m", "sparsered", "reduce", path, "-o", tmp_path / "small.umb"]
    cold, _ = watch.beside(lambda: run(command), 1)
    warm, _ = watch.main(lambda: run(command), 7)
    imports, _ = watch.beside(lambda: run([sys.executable, "-c", "import numba, scipy.sparse"]), 7)
    watch.record(
        note=f"the command on a tiny model: {warm:.2f} s, or {warm / imports:.2f} times the import "
        f"of Numba and SciPy; {cold:.0f} s the first time"
    )
    assert warm <= 2.5 * imports
