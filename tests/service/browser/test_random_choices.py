"""Whatever is chosen, undone and reloaded, every view agrees with the cube."""

import random
import re
from collections import Counter
from functools import cache

import pytest
from browsing import (
    COUNTIES,
    WARDS,
    YEARS,
    drawn,
    expect,
    find,
    hosting,
    numbers,
    saved_table,
    settled,
    shows,
)

import popcube

STEPS = 24
COUNTS = {"population": (None, None), "under_5": (None, "0-4"), "women_15_49": ("female", "15-49")}
OPENING = {
    "level": "ward",
    "place": None,
    "indicator": "population",
    "sex": None,
    "age": None,
    "scenario": "low",
    "year": 2030,
    "against": None,
    "view": "table",
}
READ_ROWS = """rows => rows.map((row) => {
  const text = (part) => row.querySelector(part).textContent;
  return [text("button"), `${text(".value span")} ${text(".value small")}`];
})"""


@pytest.fixture(scope="module")
def truth(cubes):
    """Each place's value and bounds, by the library's own calls."""

    @cache
    def of(level, scenario, indicator, sex, age):
        cube, (own_sex, own_age) = cubes[scenario], COUNTS.get(indicator, (None, None))
        name = f"{sex or 'ages'}:{age or '0+'}" if indicator == "population" else indicator
        found = popcube.indicator(cube, name, level=level).to_dataset(name="value")
        if indicator in COUNTS:
            bounds = popcube.interval(cube, level=level, sex=sex or own_sex, ages=age or own_age)
            found = found.assign({side: bounds[side].variable for side in ("lower", "upper")})
        return found.swap_dims(area="name").compute()

    return of


def step(page, asked, chance, kind, turn):
    """Make one choice on the page, and return the question that it should then ask."""

    def pick(control, key, choices):
        value = chance.choice([each for each in choices if each != asked[key]])
        page.select_option(f"#{control}", value or "")
        return {key: value}

    def people():
        if chance.random() < 0.4:
            return pick("sex", "sex", [None, "male", "female"])
        if kind == "published":
            return pick("ages", "age", ["0-4", "6-13", "15-49", "65+"])
        first = chance.choice([age for age in range(1, 70) if f"{age}+" != asked["age"]])
        page.select_option("#age-from", str(first))
        return {"age": f"{first}+"}

    def indicator():
        chosen = pick("indicator", "indicator", [*COUNTS, "dependency_ratio"])
        return chosen | {"sex": None, "age": None}

    def year():
        chosen = chance.choice([each for each in YEARS if each != asked["year"]])
        page.fill("#year", str(chosen))
        return {"year": chosen}

    def place():
        name = chance.choice([each for each in (*WARDS, *COUNTIES) if each != asked["place"]])
        find(page, name)
        return {"place": name, "level": "ward" if name in WARDS else "county"}

    def scenario():
        chosen = pick("scenario", "scenario", ["low", "high"])
        is_versus = (asked["against"] or "").startswith("scenario")
        return chosen | ({"against": f"scenario:{asked['scenario']}"} if is_versus else {})

    def against():
        other = "high" if asked["scenario"] == "low" else "low"
        return pick("against", "against", [None, "year:2019", "year:2025", f"scenario:{other}"])

    def view():
        chosen = "map" if asked["view"] == "table" else "table"
        page.press(f'[data-view="{chosen}"]', "Enter")
        return {"view": chosen}

    choices = [indicator, year, place, scenario, against]
    choices += [people] * 3 * (asked["indicator"] == "population")
    # By turns, so that no seed can leave the table or the tooltip unchecked.
    is_due = kind != "unmapped" and asked["view"] != ("table", "map")[turn // 6 % 2]
    return asked | (view if is_due else chance.choice(choices))()


def check(page, asked, truth, seen):
    def figures(level, **other):
        own = asked | other
        found = truth(level, *(own[key] for key in ("scenario", "indicator", "sex", "age")))
        return found.sel(year=int(own["year"]))

    def agrees(text, figure):
        wanted = [figure[key].item() for key in ("value", "lower", "upper") if key in figure]
        wanted = wanted[:1] if len(set(wanted)) == 1 else wanted  # a census has no interval
        assert numbers(text) == pytest.approx(wanted, abs=0.51 if "lower" in figure else 0.051), (
            asked
        )

    shows(page, area_name=asked["place"] or "Testland", year_shown=str(asked["year"]))
    settled(page)
    now = figures(asked["level"])
    own = now.sel(name=asked["place"]) if asked["place"] else figures("total").isel(name=0)
    bounds = page.text_content("#area-interval").partition(": ")[2]
    agrees(f"{page.text_content('#area-value')} {bounds}", own)
    if asked["view"] == "table":
        rows = dict(page.locator("#rows tbody tr").evaluate_all(READ_ROWS))
        assert sorted(rows) == sorted(now["name"].values)
        for name, text in rows.items():
            agrees(text, now.sel(name=name))
    else:
        drawn(page, asked["level"]).hover()
        expect(page.locator("#tip")).to_contain_text(page.text_content("#heading"))
        name, value, _, *more = page.locator("#tip > *").all_text_contents()
        value = more.pop(0).partition(" to ")[2] if asked["against"] else value
        bounds = "".join(more).partition(": ")[2]
        agrees(f"{value.partition(' per')[0]} {bounds}", now.sel(name=name.partition(",")[0]))
    seen[asked["view"]] += 1

    if seen.total() % 3 == 0:
        saved = saved_table(page)[1].set_index("name").loc[now["name"].values]
        stem = saved.columns[saved.columns.get_loc("year") + 1]
        for key in now.data_vars:
            name = stem if key == "value" else f"{stem}_{key}"
            assert saved[name].tolist() == pytest.approx(now[key].values, abs=0.51), asked
        if asked["against"]:
            before = figures(asked["level"], **dict([asked["against"].split(":")]))
            change = (now["value"] - before["value"]).values
            assert saved[f"{stem}_change"].tolist() == pytest.approx(change, abs=1e-6), asked


@pytest.fixture
def url(kind, urls, country, tmp_path):
    if kind != "published":
        yield urls[kind]
        return
    popcube.publish(country / "mapped", tmp_path / "any" / "sub path")
    with hosting(tmp_path) as host:
        yield f"{host}/any/sub%20path/"


@pytest.mark.parametrize("kind", ["mapped", "unmapped", "published"])
def test_random_choices(page, url, kind, truth):
    chance, history, seen = random.Random(kind), [OPENING], Counter()
    page.goto(f"{url}#indicator=population&year=2030&view=table")
    gesture = None  # years that follow one another are one step in the history
    for turn in range(STEPS):
        check(page, history[-1], truth, seen)
        if turn % 10 == 9:
            expect(page).to_have_url(re.compile(f"year={history[-1]['year']}"))
            page.reload()
            gesture = None
        elif len(history) > 1 and chance.random() < 0.25:
            page.go_back()
            history.pop()
            gesture = None
        else:
            asked = step(page, history[-1], chance, kind, turn)
            was, gesture = gesture, asked["year"] != history[-1]["year"]
            history[len(history) - bool(was and gesture) :] = [asked]
    assert seen["table"] > 3 and (kind == "unmapped" or seen["map"] > 3)
