"""The static site in a browser, and a base map under either kind of page."""

import gzip
import io
import re

import pytest
from browsing import column, drawn, expect, find, hosting, shows
from PIL import Image
from pmtiles.tile import Compression, TileType, tileid_to_zxy
from pmtiles.writer import Writer
from served import grid_run, serving

import popcube
from popcube.service.base_map import base_map_of


@pytest.fixture(scope="module")
def host(tmp_path_factory):
    """A folder and its address. It holds a large run's site, with a base map from another host."""
    folder, tiles = tmp_path_factory.mktemp("host"), tmp_path_factory.mktemp("tiles")
    Image.new("RGB", (256, 256), "grey").save(tiles / "tile.png")
    with hosting(folder) as url, hosting(tiles) as other:
        base = f"{other}/tile.png?{{z}}/{{x}}/{{y}}"
        run = grid_run(tmp_path_factory.mktemp("grid") / "run")
        popcube.publish(run, folder / "grid", base_map=base, base_map_credit="© <Roads>")
        yield folder, url, base


def test_a_large_site_leaves_out_what_needs_a_server(page, host):
    with page.expect_response(re.compile("tile.png")):
        page.goto(
            f"{host[1]}/grid/index.html#year=2030&indicator=population&circle=30,0,5&at=6/0.045/30.045"
        )
    drawn(page, "village").hover()
    expect(page.locator("#tip")).to_contain_text("123,150")
    expect(page.locator("#unmet")).to_contain_text("circle 30,0,5")
    shows(page, base_credit="© <Roads>")
    for absent in ("#tools", "#api", "#unstarted", '[data-view="surface"]'):
        expect(page.locator(absent)).to_be_hidden()
    for typed, name in {"vilage 8099": "Village 8099", "village91, 0": "Village 91"}.items():
        find(page, typed)
        shows(page, area_name=name)
    page.locator("#map canvas").hover()
    shows(page, area_value="276")
    expect(page.locator("#tip b")).to_have_text("276")
    page.get_by_role("button", name="Table").click()
    expect(column(page, "value").first).to_have_text("24,300")


def test_the_service_shows_a_base_map_only_if_asked(page, host, country):
    with serving(country / "mapped", base_map=base_map_of(host[2])) as url:
        with page.expect_response(re.compile("tile.png")) as tile:
            page.goto(url)
        assert tile.value.ok
        drawn(page, "ward")
        page.goto("about:blank")


def test_tiles_are_read_by_ranges_through_leaf_directories(page, host):
    file = io.BytesIO()
    writer, ids = Writer(file), [n * n for n in range(1, 30_000)]
    for number in ids:
        writer.write_tile(number, gzip.compress(str(number).encode(), mtime=0))
    writer.finalize({"tile_type": TileType.MVT, "tile_compression": Compression.GZIP}, {})
    assert int.from_bytes(file.getvalue()[48:56], "little") > 0  # the leaves' length
    (host[0] / "deep.pmtiles").write_bytes(file.getvalue())
    script = next(host[0].glob("grid/*/assets/pmtiles.js")).relative_to(host[0]).as_posix()
    page.goto(f"{host[1]}/grid/#view=table")
    wanted = [*ids[::3001], ids[-1]]
    read = page.evaluate(
        """async ([script, places]) => {
          const all = await (await fetch("/deep.pmtiles")).arrayBuffer();
          const archive = await (await import(`/${script}`)).openArchive(
            async (first, last) => ({ status: 206, bytes: all.slice(first, last + 1) }));
          const tiles = await Promise.all(places.map((place) => archive.tile(...place)));
          return tiles.map((tile) => new TextDecoder().decode(tile));
        }""",
        [script, [list(tileid_to_zxy(number)) for number in (*wanted, 2)]],
    )
    assert read == [*map(str, wanted), ""]
