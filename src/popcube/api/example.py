"""``popcube example``: small generated files to learn with."""

from pathlib import Path

from popcube.errors import InputError, choose_from

_FOLDER = Path(__file__).parents[1] / "examples"


def example(name: str) -> Path:
    """Give the path of an example file. All are fictional, and docs/tutorial.md uses them.

    Parameters
    ----------
    name
        ``census.csv`` (three censuses as a tidy table), ``census.xlsx`` (the same, as an office
        prints them), ``controls.csv`` (regional totals), ``districts.geojson``, ``wards.geojson``,
        ``clinics.geojson`` or ``villages.geojson`` (points with their numbers of buildings).

    Returns
    -------
    pathlib.Path
        The file inside the installed package. Copy it before you change it.

    Examples
    --------
    >>> import popcube
    >>> popcube.example("census.csv").read_text().splitlines()[0]
    'area,name,parent,year,sex,age,population'
    """
    files = {file.name: file for file in example_files()}
    if name not in files:
        raise InputError(f"there is no example {name!r}", fix=choose_from(name, files))
    return files[name]


def example_files() -> list[Path]:
    """Every example file."""
    return sorted(_FOLDER.iterdir())
