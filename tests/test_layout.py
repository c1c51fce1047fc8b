"""The package's layers and doors, as docs/development.md describes them."""

import ast
import subprocess
import sys
from graphlib import TopologicalSorter
from importlib import import_module
from pathlib import Path

import pytest

import sparsered as sr

ROOT = Path(sr.__file__).parents[1]
LAYERS = {
    "sparsered": [
        "__main__",
        "cli",
        "batching interop report",
        "io",
        "gallery",
        "analysis approximation",
        "pipeline",
        "krylov",
        "equivalence lumping",
        "refinement",
        "reduction",
        "model",
        "solvers",
        "kernels",
        "_support",
        "errors",
    ],
    "sparsered.io": ["sources", "formats", "tables", "draft", "text", "storage"],
}
PATHS = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in (ROOT / "sparsered").rglob("*.py")
}
FOLDERS = {name for name, path in PATHS.items() if path.name == "__init__.py"}
TREES = {name: ast.parse(path.read_text(encoding="utf-8")) for name, path in PATHS.items()}


def imports(name):
    """The modules that one imports: at its top, inside functions, or only for types."""
    found = set()
    for node in ast.walk(TREES[name]):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{name} has a relative import"
            inner = (f"{node.module}.{alias.name}" for alias in node.names)
            found |= {module if module in PATHS else node.module for module in inner}
    return found & PATHS.keys() - {name}


def lies_in(module, folder):
    return f"{module}.".startswith(f"{folder}.")


def test_each_folder_says_its_job():
    assert {path.parent for path in PATHS.values()} == {PATHS[name].parent for name in FOLDERS}
    assert all(ast.get_docstring(TREES[name]) for name in FOLDERS)


def test_a_folder_is_entered_through_its_door():
    for name in PATHS:
        for module in imports(name):
            folder, _, last = module.rpartition(".")
            # The modules of kernels/ are namespaces, which its door hands on as they are.
            open_kernel = folder == "sparsered.kernels" and not last.startswith("_")
            assert not folder or lies_in(name, folder) or open_kernel, f"{name} imports {module}"


def test_there_is_no_cycle():
    # The root's door leads to everything, and the command reads only public names from it.
    graph = {name: imports(name) - {"sparsered"} for name in PATHS}
    assert len(list(TopologicalSorter(graph).static_order())) == len(PATHS)


@pytest.mark.parametrize("folder", LAYERS)
def test_imports_run_downward(folder):
    depths = {
        f"{folder}.{part}": depth
        for depth, row in enumerate(LAYERS[folder])
        for part in row.split()
    }

    def part_of(module):
        return next((part for part in depths if lies_in(module, part)), None)

    for name in PATHS:
        own = part_of(name)
        assert own or name == folder or folder != "sparsered", f"{name} lies in no layer"
        for other in {part_of(module) for module in imports(name)} - {own, None} if own else ():
            assert depths[own] < depths[other], f"{name} imports {other}"


def test_equivalent_shares_no_code_with_the_reductions():
    def used_by(*folders):
        names = [name for name in PATHS if any(lies_in(name, f"sparsered.{f}") for f in folders)]
        return set().union(*map(imports, names))

    checker = used_by("equivalence")
    kernels = {module for module in checker if module.startswith("sparsered.kernels.")}
    assert kernels and not kernels & used_by("refinement", "lumping", "krylov", "reduction")
    assert not checker & {"sparsered.refinement", "sparsered.solvers"}


@pytest.mark.parametrize(
    ("module", "names"),
    [
        ("model", "Model derive generator state_index"),
        ("reduction", "PRESERVE Reduction Step pick"),
        ("pipeline", "METHODS reduce"),
        ("errors", "FormatError LimitError ModelError Notice SparseredError check_choice notice"),
        ("io", "FORMATS check_writable is_model_file load load_partition load_reduction save"),
        ("io", "save_map spreadsheet_text"),
        ("lumping", "KINDS alternate first_arrival lump ordinary_lumping weighted_lumping"),
        ("krylov", "Algebra Space effective_space minimal_algebra observable_space"),
        ("analysis", "Explanation Lumpability Mismatch check_lumpability explain quotient"),
        ("equivalence", "Equivalence Witness equivalent"),
        ("batching", "batch"),
    ],
)
def test_released_imports_work(module, names):
    assert all(hasattr(import_module(f"sparsered.{module}"), name) for name in names.split())


def test_every_public_name_exists():
    for module in (sr, sr.gallery, sr.interop):
        assert all(hasattr(module, name) for name in module.__all__)


def test_building_a_model_needs_no_numba():
    code = "import sys, sparsered; sparsered.Model([[1.0]]); sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], cwd=ROOT).returncode == 0
