import os
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "quick",
    max_examples=40,
    deadline=None,
    derandomize=True,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def data():
    """The folder of public data files."""
    folder = os.environ.get("POPCUBE_DATA")
    if not folder or not (Path(folder) / "kenya").is_dir():
        pytest.skip("needs the public data files: set POPCUBE_DATA")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def oracles(data):
    """The folder of expected values, beside the data."""
    if not (data.parent / "oracles").is_dir():
        pytest.skip("needs the folder `oracles` beside POPCUBE_DATA")
    return data.parent / "oracles"


@pytest.fixture(scope="session")
def demo_run(tmp_path_factory):
    """The output folder of `popcube demo`. Read only."""
    import popcube

    out = tmp_path_factory.mktemp("runs") / "demo"
    popcube.demo(out=out)
    return out


@pytest.fixture(scope="session")
def kenya_run(data, tmp_path_factory):
    """The output folder of `popcube run kenya`. Read only."""
    import popcube

    out = tmp_path_factory.mktemp("runs") / "kenya"
    popcube.run("kenya", out=out)
    return out


@pytest.fixture
def cli(capsys):
    """Run the command line in this process; gives its exit code, stdout and stderr."""
    from popcube.cli.main import main

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        printed = capsys.readouterr()
        return SimpleNamespace(code=stop.value.code or 0, out=printed.out, err=printed.err)

    return run
