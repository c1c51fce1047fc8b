"""The package's layers, as docs/development.md lists them."""

import re
from pathlib import Path

import sparsered as sr

PACKAGE = Path(sr.__file__).parent
LAYERS = [
    ["__main__", "cli"],
    ["batching", "report"],
    ["io", "interop"],
    ["gallery"],
    ["analysis"],
    ["pipeline"],
    ["krylov"],
    ["equivalence", "lumping"],
    ["_partition", "_request", "_loose"],
    ["_assembly", "_flow"],
    ["reduction"],
    ["model"],
    ["_dynamics"],
    ["solvers"],
    ["_graph"],
    ["kernels"],
]
# What is not listed is a helper that any layer may use.
DEPTH = {name: depth for depth, names in enumerate(LAYERS) for name in names}


def imports(path):
    text = re.sub(r"if TYPE_CHECKING:\n(    .*\n)+", "", path.read_text(encoding="utf-8"))
    return re.findall(r"^\s*from sparsered\.([\w.]+) import \(?\s*(\w+)", text, re.MULTILINE)


def test_imports_run_one_way():
    for path in set(PACKAGE.rglob("*.py")) - {PACKAGE / "__init__.py"}:
        own = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for module, _ in imports(path):
            other = module.split(".")[0]
            if other in DEPTH and other != own and (own, other) != ("__main__", "cli"):
                assert DEPTH.get(own, len(LAYERS)) < DEPTH[other], f"{path} imports {module}"


def test_equivalent_shares_no_code_with_the_refinement():
    used = {
        part for path in (PACKAGE / "equivalence").glob("*.py") for i in imports(path) for part in i
    }
    assert "kernels" in used
    assert not re.search("refinement|sweeps|reversal|_partition|lumping|krylov", " ".join(used))


def test_every_public_name_exists():
    for module in (sr, sr.gallery, sr.interop):
        assert all(hasattr(module, name) for name in module.__all__)
