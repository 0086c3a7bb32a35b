import numpy as np
import shapely
from maps import squares
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from samples import sample_cube

import popcube
from popcube.geo.boundaries import link
from popcube.report import plots, run_figures
from popcube.report.pixels import pixels_of
from popcube.summary.classes import NO_DATA
from popcube.summary.dataset import at_ends


def test_a_pixel_shows_the_polygon_under_its_centre():
    triangle = shapely.Polygon([(0, 0), (3.9, 0), (0, 3.9)])
    found = pixels_of(np.array([shapely.box(3, 2, 4, 4), triangle]), 4)
    assert found.polygon.tolist() == [
        [1, 1, 1, -1],
        [1, 1, -1, -1],
        [1, -1, -1, 0],
        [-1, -1, -1, 0],
    ]
    assert found.extent == (0, 4, 0, 4)


def test_a_big_map_is_one_image_with_grey_for_no_value(monkeypatch):
    monkeypatch.setattr(plots, "MOST_POLYGONS", 2)
    ax = Figure().subplots()
    plots.choropleth(ax, squares(sample_cube(areas=3)), [1, np.nan, 9])
    assert not ax.collections
    low, grey, high = ax.images[0].get_array()[0, [0, 300, -1], :3]
    assert low.sum() > high.sum()
    assert to_hex(grey) == NO_DATA


def test_the_step_across_a_change_of_basis_is_not_drawn_as_growth():
    cube = sample_cube(years=[2019, 2020, 2021])
    cube = cube.assign_attrs(basis_change={"census_year": 2019, "text": ""})
    figure = run_figures.growth({"a": popcube.summarise(cube, level="total")}, at_ends(cube))
    ax = figure.axes[0]
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["Change of basis"]
    step, *_, path = ax.lines
    assert (step.get_linestyle(), step.get_xdata().tolist()) == (":", [2019, 2020])
    assert path.get_xdata().tolist() == [2020, 2021]


def test_the_area_most_in_dispute_tops_the_list():
    low = sample_cube(areas=3)
    high = low.assign(population=low["population"] * np.array([1, 9, 2])[:, None, None, None])
    figure = run_figures.maps({"low": low, "high": high}, link(low, squares(low)))["disagreement"]
    listed = [label.get_text() for label in figure.axes[1].get_yticklabels()]
    assert listed == low["name"].values[[0, 2, 1]].tolist()
