"""`popcube publish`: what it writes, keeps and refuses. The browser tests read the site."""

import gzip
import json
import re

import pytest
from served import small_boundaries, small_cube, write_run

import popcube


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    profiles = {"county": {"North": "profiles/north.html", "South": "../secret.html"}}
    folder = tmp_path_factory.mktemp("published") / "run"
    write_run(folder, {"main": small_cube()}, small_boundaries(), profiles=profiles)
    for name in (
        "report.html",
        "profiles/north.html",
        "tables/ward.csv",
        "mine.txt",
        "../secret.html",
    ):
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(name)
    return folder


def stored(site, level, *measure):
    page = (site / "index.html").read_text(encoding="utf-8")
    published = json.loads(re.search(r'id="run">(.*?)</script>', page)[1])["published"]
    name = f"values-s0-m{published['measures'].index(list(measure))}-b0.json.gz"
    return json.loads(
        gzip.decompress((site / published["folder"] / "levels" / level / name).read_bytes())
    )


def test_a_site_holds_the_run_and_no_other_file_and_is_replaced_whole(run, tmp_path, cli):
    site = tmp_path / "site"
    popcube.publish(run, site)
    (site / "CNAME").write_text("mine")
    done = cli("publish", run, "-o", site, "--ages", "15+", "--indicator", "Share:65+")
    assert done.code == 0 and "files" in done.err
    assert stored(site, "ward", "population", "female", "15+")["values"][1] == [80, 160, 240]
    assert stored(site, "total", "share:65+", None, None)["values"] == [
        pytest.approx([100 / 3] * 3)
    ]
    assert len(list(site.glob("site-*"))) == 1
    files = {path.relative_to(site).as_posix() for path in site.rglob("*") if path.is_file()}
    assert {name for name in files if not name.startswith((".", "site"))} == {
        *("index.html", "report.html", "profiles/north.html", "tables/ward.csv", "CNAME"),
        *("tiles/ward.pmtiles", "tiles/county.pmtiles"),
    }
    assert not re.search(r'(src|href)="(/|\w+:)', (site / "index.html").read_text(encoding="utf-8"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ages": "70-79"}, "cannot give ages 70-79"),
        ({"indicators": "densty"}, "Did you mean density"),
        ({"base_map": "https://{s}.example.org/{z}/{x}/{y}.png"}, "with one host"),
        ({"base_map": "https://example.org; script-src */{z}/{x}/{y}"}, "not an address"),
        ({"base_map_credit": "Roads"}, "no base map to credit"),
    ],
)
def test_bad_choices_are_refused(run, tmp_path, options, message):
    with pytest.raises(popcube.InputError, match=message):
        popcube.publish(run, tmp_path / "site", **options)
    assert not (tmp_path / "site").exists()


def test_nothing_but_a_site_is_overwritten_and_only_a_run_is_published(run, tmp_path):
    other = write_run(tmp_path / "other", {"main": small_cube()})
    for out, message in {run: "replace its run", other: "is not a popcube site"}.items():
        with pytest.raises(popcube.InputError, match=message):
            popcube.publish(run, out)
    with pytest.raises(popcube.InputError, match="this is not a run"):
        popcube.publish(run / "cube.zarr", tmp_path / "site")
    assert (other / "run.json").is_file()
