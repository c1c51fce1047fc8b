"""A kernel gives its answer whatever has become of its cache."""

import errno
import os
import shutil

import numba
import pytest

from sparsered.kernels._jit import kernel

DAMAGE = {
    "emptied": lambda content: b"",
    "cut off": lambda content: content[: len(content) // 2],
    "garbage": lambda content: content[::-1],
    "one bit": lambda content: content[:99] + bytes([content[99] ^ 1]) + content[100:],
}


def triple(value):
    return 3 * value


def comes_from_disk(value=14):
    """Run the kernel as a new process would."""
    fresh = kernel(triple)
    assert fresh(value) == 3 * value
    return bool(fresh.stats.cache_hits)


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    assert not comes_from_disk()
    (folder,) = tmp_path.iterdir()
    return folder


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
@pytest.mark.parametrize("damage", DAMAGE)
def test_damage_is_mended(cache, pattern, damage):
    (file,) = cache.glob(pattern)
    file.write_bytes(DAMAGE[damage](file.read_bytes()))
    assert [comes_from_disk(), comes_from_disk()] == [False, True]


def test_the_code_of_another_signature_is_not_run(cache):
    assert [comes_from_disk(0.5), comes_from_disk(0.5), comes_from_disk()] == [False, True, True]
    shutil.copy(*sorted(cache.glob("*.nbc")))
    assert [comes_from_disk(0.5), comes_from_disk(0.5)] == [False, True]


def test_a_full_disk(cache, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    before = set(cache.iterdir())
    monkeypatch.setattr(os, "fsync", full)
    assert [comes_from_disk(0.5), comes_from_disk(0.5), comes_from_disk()] == [False, False, True]
    assert set(cache.iterdir()) == before


def test_a_folder_in_the_place_of_a_file(cache):
    (file,) = cache.glob("*.nbi")
    file.unlink()
    file.mkdir()
    assert not comes_from_disk()
