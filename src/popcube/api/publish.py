"""Write a run as a static web site."""

from collections.abc import Sequence
from pathlib import Path

from popcube.errors import InputError
from popcube.store.replace import local_path, replacing_folder


def publish(
    run: str | Path,
    out: str | Path,
    *,
    indicators: str | Sequence[str] = (),
    ages: str | Sequence[str] = (),
    base_map: str | None = None,
    base_map_credit: str | None = None,
) -> Path:
    """Write the map page, the report, the profiles and the downloads as files for any web host.

    Parameters
    ----------
    run
        The folder that ``run`` wrote.
    out
        The site's folder. An earlier site there is replaced, and files that you added are kept.
    indicators
        More indicators, such as ``"share:65+"``. A run of up to 6,000 areas has all the named
        ones anyway, and a larger one has those that its catalog names.
    ages
        More age ranges to choose from, such as ``"3-5"``.
    base_map
        The address of picture tiles to show under the areas, with ``{z}``, ``{x}`` and ``{y}``.
        Without it the site asks nothing of any other host.
    base_map_credit
        The credit that the base map's maker asks for.

    Returns
    -------
    Path
        The site's folder, whose page is ``index.html``.

    Examples
    --------
    >>> import pathlib, tempfile, popcube
    >>> folder = pathlib.Path(tempfile.mkdtemp())
    >>> _ = popcube.run(popcube.example("census.csv"), years=2030, out=folder / "run")
    >>> (popcube.publish(folder / "run", folder / "site") / "index.html").is_file()
    True
    """
    from popcube.service.base_map import base_map_of
    from popcube.service.runs import MANIFEST, Library
    from popcube.service.site import MARKER, write_site

    source, site, tiles = local_path(run), local_path(out), base_map_of(base_map, base_map_credit)
    opened = Library(source).find("") if (source / MANIFEST).is_file() else None
    if opened is None:
        cause = (
            f"this is not a run: it has no {MANIFEST}" if source.exists() else "it does not exist"
        )
        raise InputError(cause, file=run, fix="Give the folder that `popcube run` wrote")
    if source.is_relative_to(site):
        raise InputError("the site would replace its run", file=out, fix="Choose another folder")
    with replacing_folder(out, marker=MARKER) as folder:
        write_site(
            opened, folder, indicators=_listed(indicators), ages=_listed(ages), base_map=tiles
        )
        if not opened.is_current():
            raise InputError("the run was replaced meanwhile", file=run, fix="Publish it again")
    return Path(out)


def _listed(given: str | Sequence[str]) -> list[str]:
    texts = [given] if isinstance(given, str) else given
    return [item.strip() for text in texts for item in str(text).split(",") if item.strip()]
