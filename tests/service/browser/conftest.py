import shutil

import pytest
from served import serving, write_run

FLAGS = [
    *("--disable-background-networking", "--disable-component-update", "--disable-sync"),
    *("--disable-quic", "--no-first-run", "--use-angle=swiftshader", "--enable-unsafe-swiftshader"),
]
PATIENCE = 60_000  # milliseconds: WebGL in software is slow on a busy machine


@pytest.fixture(scope="module")  # its event loop must be gone before other modules' tests run
def browser():
    playwright = pytest.importorskip("playwright.sync_api", reason="needs playwright")
    found = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "chrome"))), None)
    if not found:
        pytest.skip("needs Chromium on PATH")
    playwright.expect.set_options(timeout=PATIENCE)
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=found, args=FLAGS)


@pytest.fixture
def excused():
    """Parts of the console's errors that a test causes on purpose."""
    return []


@pytest.fixture
def page(browser, excused):
    """A tab that must end with no script error and no request to another host."""
    faults = []
    tab = browser.new_page(viewport={"width": 1200, "height": 700}, reduced_motion="reduce")
    tab.set_default_timeout(PATIENCE)
    tab.on("pageerror", lambda error: faults.append(str(error)))
    tab.on("console", lambda message: message.type == "error" and faults.append(message.text))
    own = ("http://127.0.0.1:", "blob:http://127.0.0.1:", "data:")
    tab.on("request", lambda request: request.url.startswith(own) or faults.append(request.url))
    yield tab
    tab.close()
    assert not [fault for fault in faults if not any(part in fault for part in excused)]


@pytest.fixture(scope="session")
def cubes():
    from browsing import country_cubes

    return country_cubes()


@pytest.fixture(scope="session")
def country(cubes, tmp_path_factory):
    """A folder with the runs `mapped` and `unmapped`, each with two scenarios. Read only."""
    from browsing import country_boundaries

    folder = tmp_path_factory.mktemp("country")
    boundaries = country_boundaries(cubes["low"])
    write_run(folder / "mapped", cubes, boundaries, indexed=True, name="testland", title="Testland")
    write_run(folder / "unmapped", cubes, name="testland", title="Testland")
    return folder


@pytest.fixture(scope="session")
def urls(country):
    with serving(country) as url:
        yield {name: f"{url}/runs/{name}/" for name in ("mapped", "unmapped")}
