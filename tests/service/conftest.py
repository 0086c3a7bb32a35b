import httpx
import pytest
from served import NOTICE, grid_run, serving, small_boundaries, small_cube, women_cube, write_run


@pytest.fixture(scope="session")
def runs(tmp_path_factory):
    """Two runs: `small` has polygons and scenarios, and `women` has draws. Read only."""
    folder = tmp_path_factory.mktemp("served")
    write_run(
        folder / "small",
        {"low": small_cube(), "high": small_cube(2)},
        small_boundaries(),
        indexed=True,
        notice=NOTICE,
        indicators=["dependency_ratio", "tfr", "e0", "share:65+"],
        credits=["Office of <i>Tests</i>"],
    )
    warnings = ["The chains have not converged: R-hat is 1.3."]
    write_run(folder / "women", {"main": women_cube()}, title="Women", warnings=warnings)
    return folder


@pytest.fixture(scope="session")
def small_url(runs):
    with serving(runs / "small") as url:
        yield url


@pytest.fixture(scope="session")
def runs_url(runs):
    with serving(runs) as url:
        yield url


@pytest.fixture(scope="session")
def demo_url(demo_run):
    with serving(demo_run) as url:
        yield url


@pytest.fixture(scope="session")
def kenya_url(kenya_run):
    with serving(kenya_run) as url:
        yield url


@pytest.fixture(scope="session")
def grid_url(tmp_path_factory):
    """A level too large to be drawn, or worked out, all at once."""
    folder = tmp_path_factory.mktemp("grid") / "run"
    grid_run(folder, profiles={"district": {"0": "profiles/first one.html"}})
    (folder / "profiles").mkdir()
    (folder / "profiles" / "first one.html").write_text("<h1>Profile</h1>", encoding="utf-8")
    with serving(folder) as url:
        yield url


@pytest.fixture(scope="session")
def small(small_url):
    with httpx.Client(base_url=small_url, timeout=60, trust_env=False) as client:
        yield client


@pytest.fixture(scope="session")
def women(runs_url):
    with httpx.Client(base_url=f"{runs_url}/runs/women", timeout=60, trust_env=False) as client:
        yield client


@pytest.fixture(autouse=True)
def _no_proxy(monkeypatch):
    for name in ("no_proxy", "NO_PROXY"):
        monkeypatch.setenv(name, "127.0.0.1")
