from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# Seeded, and without deadlines: the first example pays for the compile.
settings.register_profile(
    "thorough",
    derandomize=True,
    deadline=None,
    max_examples=100,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.register_profile("quick", settings.get_profile("thorough"), max_examples=15)
settings.load_profile("thorough")


@pytest.fixture
def passes(monkeypatch):
    """Refine even a small model as a large one is: by whole passes first."""
    monkeypatch.setattr("sparsered.refinement._partition._FEW_ENTRIES", 0)


@pytest.fixture(params=["as it is", "as if large"])
def either_way(request):
    if request.param == "as if large":
        request.getfixturevalue("passes")


@pytest.fixture(scope="session")
def shared():
    """The folder of third-party models beside the checkout. Tests that need it skip without it."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not folder.is_dir():
        pytest.skip("the third-party models are absent")
    return folder
