"""What holds whether or not the other packages are installed."""

import subprocess
import sys

import pytest

import sparsered as sr
from sparsered import interop

PACKAGES = ["deeptime", "hmmlearn", "networkx", "pandas", "quantecon", "stormpy"]


@pytest.mark.parametrize("name", interop.__all__)
def test_a_missing_package_is_named_with_its_extra(name, monkeypatch):
    package = name.partition("_")[2]
    for module in [package, *(m for m in sys.modules if m.startswith(f"{package}."))]:
        monkeypatch.setitem(sys.modules, module, None)
    extra = package.replace("stormpy", "storm")
    with pytest.raises(sr.SparseredError, match=rf'needs {package}.*install "\.\[{extra}\]"'):
        getattr(interop, name)(sr.Model([[1]]))


@pytest.mark.parametrize("name", interop.__all__)
def test_an_object_of_another_type_is_refused(name):
    pytest.importorskip(name.partition("_")[2])
    with pytest.raises(sr.SparseredError, match=r"^expected .* not list"):
        getattr(interop, name)([[1.0]])


@pytest.mark.slow
def test_importing_interop_imports_none_of_the_packages():
    script = "import sys, sparsered.interop; print(*sys.modules)"
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert "sparsered.interop" in run.stdout.split()
    assert not set(PACKAGES) & set(run.stdout.split())
