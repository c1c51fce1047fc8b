"""The code, links and sizes in the docs are true."""

import doctest
import re
import shlex
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

import sparsered as sr

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "datasets" / "README.md", *sorted(ROOT.glob("docs/*.md"))]
TEXTS = {str(page.relative_to(ROOT)): page.read_text(encoding="utf-8") for page in PAGES}
EXTRAS = {"dask", "deeptime", "hmmlearn", "networkx", "pandas", "quantecon", "stormpy"}


def blocks(page, language):
    return "\n".join(re.findall(rf"```{language}\n(.*?)```", TEXTS[page], re.DOTALL))


def python(page):
    return blocks(page, "(?:pycon|python)")


def commands(page):
    lines = (shlex.split(line, comments=True) for line in blocks(page, "sh").splitlines())
    return [words for words in lines if words[:1] == ["sparsered"]]


@pytest.fixture
def clone(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "datasets", tmp_path / "datasets")
    monkeypatch.chdir(tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in TEXTS if ">>>" in python(page)])
def test_python(clone, page):
    imported = re.findall(r"^>>> (?:import|from) (\w+)", python(page), re.MULTILINE)
    if absent := sorted(name for name in EXTRAS.intersection(imported) if not find_spec(name)):
        pytest.skip(f"the page needs {' and '.join(absent)}")
    examples = doctest.DocTestParser().get_doctest(python(page), {}, page, page, 0)
    outcome = doctest.DocTestRunner().run(examples)
    assert outcome.attempted and not outcome.failed


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in TEXTS if commands(page)])
def test_commands(clone, page):
    for words in commands(page):
        if "--report" in words and not find_spec("matplotlib"):
            pytest.skip("the page needs the plot extra")
        done = subprocess.run([sys.executable, "-m", *words], capture_output=True, text=True)
        assert done.returncode == 0, done.stderr


def test_links():
    for page, text in TEXTS.items():
        for target, anchor in re.findall(r"\]\((?!https://)([^)#]*)#?([^)]*)\)", text):
            path = (ROOT / page).parent / target if target else ROOT / page
            assert path.exists(), f"{page} links to {target}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
                assert anchor in [
                    re.sub(r"[^\w-]", "", h.lower().replace(" ", "-")) for h in headings
                ]


def test_the_readme_lists_every_page():
    listed = re.findall(r"^\| \[.*?\]\((.*?)\)", TEXTS["README.md"], re.MULTILINE)
    assert {ROOT / "README.md", *(ROOT / page for page in listed)} == set(PAGES)


@pytest.mark.slow
@pytest.mark.parametrize("name", sr.gallery.__all__)
def test_the_catalogue(name):
    row = re.search(rf"generate {name}` \|[^|]*\|(.*)\|", TEXTS[str(Path("datasets/README.md"))])
    model = getattr(sr.gallery, name)()
    results = sr.lump(model), sr.reduce(model), sr.reduce(model, "single-time")
    sizes = [model.n_states, *(result.model.n_states for result in results)]
    assert [int(cell.replace(",", "")) for cell in row[1].split("|")] == sizes
