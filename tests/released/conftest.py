import shutil
from pathlib import Path

import pytest


def unpacked(name, tmp_path_factory):
    folder = tmp_path_factory.mktemp("released")
    shutil.unpack_archive(Path(__file__).parent / name, folder)
    return folder


@pytest.fixture(scope="session")
def released(tmp_path_factory):
    """A catalog of commit e7f38fb with its inputs, and in `run` what that release made of it."""
    return unpacked("run-1.zip", tmp_path_factory)


@pytest.fixture(scope="session")
def released_with_index(tmp_path_factory):
    """The same of commit 063074b, with a recipe, an index and the second error model."""
    return unpacked("run-2.zip", tmp_path_factory)
