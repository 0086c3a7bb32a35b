"""The people in one shape, counted as `popcube export --onto` counts them."""

from typing import NamedTuple

import numpy as np
import shapely

from popcube.cube.blocks import Arrays
from popcube.cube.schema import DIMS
from popcube.geo.boundaries import Boundaries
from popcube.geo.links import Routes
from popcube.geo.one_shape import shares_in
from popcube.kernels.coverage import ranges
from popcube.kernels.split import Links
from popcube.service import lanes
from popcube.service.layers import layer_of, links_of
from popcube.service.numbers import Numbers, People, people_of, summary_for, years_of
from popcube.service.queries import InYear
from popcube.service.refusals import Refusal, one_of
from popcube.service.runs import Run
from popcube.service.sources import source_of
from popcube.service.within_shapes import Shape
from popcube.summary.formulas import EVERY_YEAR


class Count(NamedTuple):
    """A shape's summary on (1, year) and its cells; and what each area gives it in one year."""

    table: Arrays
    cells: np.ndarray
    positions: np.ndarray
    shares: np.ndarray
    given: np.ndarray


def mapped(run: Run) -> Boundaries:
    """The run's boundaries; a request that needs them is refused if it has none."""
    if (boundaries := links_of(run)) is None:
        raise Refusal(404, "this run has no polygons, so it cannot place people.", parameter="path")
    return boundaries


def asked_of(run: Run, query: InYear) -> tuple[People, int]:
    """Whom a request counts, at the level that the polygons draw, and in which year."""
    people = people_of(run, mapped(run).level, query.scenario, query.sex, query.age)
    year = run.years[0] if query.year is None else query.year
    one_of("year", year, years_of(run, people.scenario))
    return people, year


def prepare(run: Run) -> None:
    """Count a shape over no area, so that the first real one finds everything ready."""
    people, year = asked_of(run, InYear.model_validate({}))
    count(run, summary_for(run, people, [], in_shapes=True), Shape("", None, True, 0), year)


def count(run: Run, numbers: Numbers, shape: Shape, year: int) -> Count:
    """Areas that lie wholly inside are added up block by block, and go on as one area each."""
    source, reads, at = numbers.source, numbers.formulas.reads, numbers.positions(year)
    positions, shares = _in_areas(run, numbers.people, *_in_polygons(run, numbers.people, shape))
    blocks, kept, given = [], [], []
    for part in source.blocks(max(len(positions), 1), reads):
        arrays, own = source.read(reads, positions[part], EVERY_YEAR), shares[:, part]
        is_cut = (own[:2] < 1).any(axis=0)
        sums = {name: values[~is_cut].sum(0, keepdims=True) for name, values in arrays.items()}
        sums |= {
            name: sums[name] * np.nan for name in sums.keys() & source.places.rules.percentages
        }
        blocks.append({name: np.vstack([x[is_cut], sums[name]]) for name, x in arrays.items()})
        kept += [own[:, is_cut], np.ones((3, 1))]
        if own.size:
            apart = _routes(own[0], np.arange(own.shape[1]))
            given += [numbers.counted(apart.share(arrays["population"][..., at], DIMS))[:-1, 0]]
    arrays, own = {name: np.vstack([x[name] for x in blocks]) for name in reads}, np.hstack(kept)
    batch = source.places.shape(positions, shares[0], shares[1:], shape.km2)
    batch = batch._replace(routes=_routes(own[0], np.zeros(own.shape[1], np.intp)), doubts=own[1:])
    cells = batch.placed({"population": arrays["population"]})["population"][0]
    with np.errstate(divide="ignore", invalid="ignore"):  # a shape may hold nobody
        table = numbers.formulas(batch, arrays)
    return Count(table, cells, positions, shares[0], np.concatenate(given or [np.zeros(0)]))


def _routes(weight: np.ndarray, target: np.ndarray) -> Routes:
    each = np.arange(len(weight))
    return Routes(Links(each, target, weight, target[-1] + 2), None, False, each, each < 0)


def _in_polygons(run: Run, people: People, shape: Shape) -> tuple[np.ndarray, np.ndarray]:
    """The polygons that a shape meets, and their shares. Only those that it cuts are read."""
    if shape.outline is None:
        return np.zeros(0, np.intp), np.zeros((3, 0))
    layer, surface = layer_of(run, people.level), mapped(run).surface
    rows = layer.near(shape.outline.bounds)
    lanes.expect(2e-5 * len(rows) + 0.05 * bool(surface))
    boxes, shares = shapely.box(*layer.boxes[:, rows]), np.zeros((3, len(rows)))
    shapely.prepare(shape.outline)
    shares[:, inside := shapely.contains_properly(shape.outline, boxes)] = 1
    cut = np.flatnonzero(~inside & shapely.intersects(shape.outline, boxes))
    lanes.expect(1e-4 * len(cut) + 5e-8 * layer.bytes_of(rows[cut]).sum())
    if len(cut):
        polygons = layer.shapes(rows[cut])
        shares[:, cut] = shares_in(
            shape.outline, shape.km2, polygons, surface, is_circle=shape.is_circle
        )
    return rows[shares[1] > 0], shares[:, shares[1] > 0]


def _in_areas(
    run: Run, people: People, rows: np.ndarray, shares: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The same for the areas that those polygons hold."""
    links = run.keep(_Links, people.scenario)
    polygon, link = ranges(links.starts[rows], links.starts[rows + 1] - 1)
    positions, area = np.unique(links.area[link], return_inverse=True)
    found = np.zeros((3, len(positions)))
    np.add.at(found[:2].T, area, (links.shares[:, link] * shares[:2, polygon]).T)
    np.maximum.at(found[2], area, shares[2, polygon])
    return positions, np.where(found > 1 - 1e-12, 1, found)


class _Links:
    """The links in the polygons' order: each one's area, and its shares of people and of land."""

    def __init__(self, run: Run, scenario: str) -> None:
        places = source_of(run, scenario, mapped(run).level).places
        assert places.routes is not None
        links, land = places.routes.links, mapped(run).links["land"].to_numpy()[places.routes.rows]
        order = np.argsort(links.target, kind="stable")
        self.starts = links.target[order].searchsorted(np.arange(links.targets + 1))
        self.area, self.shares = links.source[order], np.array([links.weight, land])[:, order]
        self.nbytes = 32 * len(order)
