import shutil
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def released(tmp_path_factory):
    """A catalog of format 1 with its inputs, and in `run` what that release made of it."""
    folder = tmp_path_factory.mktemp("released")
    shutil.unpack_archive(Path(__file__).parent / "run-1.zip", folder)
    return folder
