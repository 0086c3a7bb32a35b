"""Random countries whose tables list parents and groupings among the areas, laid out many ways."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

LAYOUTS = ("plain", "indents", "codes", "padded codes", "levels", "parent column", "columns")
ORDERS = ("parents first", "parents last", "by level", "shuffled")
_SYLLABLES = ["ka", "lo", "mi", "ru", "zen", "ba", "dor", "vi", "gu", "nes", "ol", "the", "pra"]


@dataclass
class Place:
    name: str
    path: tuple[int, ...]  # empty for the whole; a grouping has its own number, from 90 on
    counts: np.ndarray
    is_area: bool = False
    is_grouping: bool = False


@dataclass
class Sample:
    table: pd.DataFrame
    people: float  # the sum of the areas as printed
    about: dict


def _names(rng):
    seen = set()
    while True:
        name = "".join(rng.choice(_SYLLABLES, 3)).title()
        if name not in seen:
            seen.add(name)
            yield name


def _places(rng, cells, depth, size):
    names, shape = _names(rng), np.tile(np.exp(-np.linspace(0, 2, cells[1])), cells[0])
    variety = rng.choice([0.05, 0.15, 0.5])

    def grow(path):
        if len(path) == depth:
            mean = size * rng.lognormal(0, 0.8) * shape * rng.lognormal(0, variety, len(shape))
            return [Place(next(names), path, rng.poisson(mean).astype(float), is_area=True)]
        number = rng.integers(2, 6) if not path else rng.choice([1, 2, 2, 3, 3, 4, 5])
        below = [place for child in range(1, number + 1) for place in grow((*path, child))]
        return [Place(next(names), path, sum(x.counts for x in below if x.is_area)), *below]

    places = grow(())
    areas = [place for place in places if place.is_area]
    for number in range(rng.choice([0, 0, 1, 3]) if len(areas) > 3 else 0):
        members = rng.choice(len(areas), rng.integers(2, min(len(areas), 9)), replace=False)
        counts = sum(areas[member].counts for member in members)
        places.append(Place(next(names), (90 + number,), counts, is_grouping=True))
    return places


def _labels(place, layout, depth, by_path):
    code = "".join(f"{step:02}" for step in place.path)
    if layout == "indents":
        return {"Region": ".." * len(place.path) + place.name}
    if layout == "codes":
        return {"Code": "ZM" + code, "Name": place.name}
    if layout == "padded codes":
        return {"Code": code.ljust(2 * depth, "0"), "Name": place.name}
    if layout == "levels":
        return {"Name": place.name, "Level": 9 if place.is_grouping else len(place.path)}
    if layout == "parent column":
        return {"area": place.name, "parent": by_path[place.path[:-1]] if place.path else ""}
    if layout == "columns":
        names = [by_path[place.path[: x + 1]] for x in range(len(place.path))] + ["Total"] * depth
        return dict(zip(["Province", "District", "Ward"][:depth], names, strict=False))
    return {"Region": place.name}


def random_table(seed):
    """One country's table. All its choices follow from ``seed``."""
    rng = np.random.default_rng(seed)
    cells = [(2, 3), (2, 5), (2, 17), (1, 17)][rng.integers(4)]
    depth, size = rng.choice([1, 2, 2, 3]), rng.choice([2000, 50_000])
    layout, order = rng.choice(LAYOUTS), rng.choice(ORDERS)
    order = "parents first" if layout == "indents" else order
    unit, whole = rng.choice([1, 1, 5, 10, 100 if size > 2000 else 10]), rng.integers(3)
    places = _places(rng, cells, depth, size)
    places[0].name = "Total" if whole == 2 else places[0].name
    by_path = {place.path: place.name for place in places}
    places = places[not whole :]
    if order == "shuffled":
        places = [places[i] for i in rng.permutation(len(places))]
    elif order != "parents first":
        places = (
            places[::-1] if order == "parents last" else sorted(places, key=lambda x: len(x.path))
        )
    sexes = ["Male", "Female"] if cells[0] == 2 else ["Total"]
    ages = [f"{5 * x}-{5 * x + 4}" for x in range(cells[1] - 1)] + [f"{5 * cells[1] - 5}+"]
    printed = [np.round(place.counts / unit).astype(int) * unit for place in places]
    labels = pd.DataFrame([_labels(place, layout, depth, by_path) for place in places])
    columns = pd.MultiIndex.from_product([sexes, ages], names=["Sex", "Age"])
    wide = pd.DataFrame(printed, pd.MultiIndex.from_frame(labels), columns)
    form = rng.choice(["wide", "long", "ages across"])
    table = {
        "wide": lambda: wide.set_axis([" ".join(x) for x in columns], axis=1),
        "long": lambda: wide.stack(["Sex", "Age"], future_stack=True).to_frame("Population"),
        "ages across": lambda: wide.stack("Sex", future_stack=True),
    }[form]().reset_index()
    people = sum(x.sum() for x, place in zip(printed, places, strict=True) if place.is_area)
    about = {"layout": layout, "order": order, "form": form, "unit": unit, "whole": whole}
    about |= {"cells": len(columns), "rows": len(places), "depth": depth}
    about["groupings"] = sum(place.is_grouping for place in places)
    return Sample(table, people, about)
