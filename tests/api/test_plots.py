import matplotlib
import pytest
from matplotlib.figure import Figure
from samples import sample_cube

import popcube

matplotlib.use("agg")


def test_a_pyramids_bars_are_the_areas_people():
    cube = sample_cube()
    ax = popcube.plot_pyramid(cube, "P2", ax=Figure().subplots())
    widths = [bar.get_width() for bars in ax.containers for bar in bars]
    men, women = cube["population"].values[3:, :, :, -1].sum(0)
    assert widths == pytest.approx([*-men, *women])
    with pytest.raises(popcube.InputError, match="Did you mean Area 1"):
        popcube.plot_pyramid(cube, "Aera 1")


def test_a_map_shades_a_runs_polygons_and_carries_its_notice(demo_run):
    ax = popcube.plot_map(demo_run, "ages:6-13", year=2030, level="region")
    assert ax.get_title() == "People aged 6-13, 2030"
    assert len({tuple(colour) for colour in ax.collections[0].get_facecolor()}) >= 5
    assert "fictional" in ax.texts[0].get_text()
