"""Names that are written differently. A wrong pair is worse than none."""

import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from popcube.cube.inexact import Pairing
from popcube.cube.matching import AreaSearch

OTHERS = ["Bamiranu", "Pilomizu", "Sotipimi", "Fedokeha", "Habafelo"]


def paired(ours, theirs, *parents):
    pairing = Pairing(ours, theirs, *parents)
    return {name: theirs[at] for name, at in zip(ours, pairing.partner, strict=True) if at >= 0}


@pytest.mark.parametrize(
    ("ours", "theirs", "how"),
    [
        ("Niterói (RJ)", "Niteroi", "affix"),
        ("Gombe", "Gombe District", "affix"),
        ("Distrito de Beira", "BEIRA", "affix"),
        ("Imenti North", "North Imenti", "affix"),
        ("Tanger II", "Tanger 2", "affix"),
        ("Şanlıurfa", "?anl?urfa", "lost letters"),
        ("São Tomé", "SÃ£o TomÃ©", "script"),
        ("Новосибирск", "Novosibirsk", "script"),
        ("Харьков", "Kharkov", "script"),
        ("Λάρισα", "Larisa", "script"),
        ("مراكش", "Marrakech", "script"),
        ("朝阳区", "Chaoyang", "affix"),
        ("Ouaddaï", "Ouadday", "spelling"),
        ("Mukurweini", "Mukurweni", "spelling"),
        ("Tharaka-Nithi", "Tharaka", "fewer words"),
    ],
)
def test_one_place_in_two_spellings(ours, theirs, how):
    pairing = Pairing([ours, *OTHERS], [*OTHERS, theirs])
    assert (pairing.partner[0], pairing.how[0]) == (len(OTHERS), how)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ("Awka North", "Awka South"),
        ("kisumuwest", "kisumueast"),
        ("Kisumu West", "Kisumu"),
        ("Ward 11", "Ward 12"),
        ("Douala II", "Douala III"),
        ("Lazi I", "Laz II"),
        ("Ward 1.11", "Ward 11.1"),
        ("Mbeya Urban", "Mbeya Rural"),
        ("Zomba City", "Zomba District"),
        ("Bom Jesus (PI)", "Bom Jesus (RS)"),
        ("Kaura", "Kauru"),
        ("Rampur", "Rampurhat"),
        ("山西", "陕西"),
        ("San Pedro Ixcatlán", "San Pedro Mixtepec"),
    ],
)
def test_two_places_of_like_names(ours, theirs):
    assert ours not in paired([ours, *OTHERS], [*OTHERS, theirs])


def test_a_name_as_near_to_two_is_left_with_both_as_candidates():
    pairing = Pairing(["Kalomeni"], ["Kalomani", "Busia", "Kalomini"])
    assert (pairing.partner.tolist(), sorted(pairing.candidates(0))) == ([-1], [0, 2])


def test_names_are_paired_only_within_their_parents():
    ours, theirs = ["Surulere", "Bekwara"], ["Surulere", "Bekwarra"]
    assert paired(ours, theirs, [0, 1], [1, 1]) == {"Bekwara": "Bekwarra"}


def test_a_near_name_among_many_strangers_is_taken_for_a_neighbour():
    assert paired(["Cardona"], ["Carmona"]) == {"Cardona": "Carmona"}
    assert paired(["Cardona", *OTHERS], ["Carmona", "Imus", "Tanay", "Silang", "Naic"]) == {}


def test_names_cut_by_a_narrow_column():
    ours = ["Arochukwu Town", "Awka North", "Awka South", "Vandeikyaland", "Maiduguri East"]
    cut = [name.replace(" ", "")[:8] for name in ours]
    assert paired(ours, cut[::-1]) == dict(zip(ours, cut, strict=True))


def made_up(rng):
    syllables = [consonant + vowel for consonant in "bdfgklmnprstz" for vowel in "aeiou"]
    return "".join(rng.choices(syllables, k=rng.randint(2, 5))).title()


def misspelt(name, rng):
    """The first word is changed: Douala II without a letter is Douala I, which nobody can tell."""
    at, letter = rng.randrange(1, len(name.split()[0]) - 1), rng.choice("aeiouhnrs")
    start, here, rest = name[:at], name[at], name[at + 1 :]
    return rng.choice(
        [
            start + rest,
            start + here + here + rest,
            start + letter + rest,
            start + letter + here + rest,
            start + rest[0] + here + rest[1:],
            f"{start}?{rest}",
            f"{name.upper()} DISTRICT",
            f"{name} (QV)",
        ]
    )


@settings(max_examples=60)
@given(st.integers(0, 2**32), st.integers(1, 6), st.sampled_from([0.1, 0.5, 1.0]))
def test_misspelt_and_shuffled_names_never_get_a_wrong_pair(seed, parents, damage):
    rng = random.Random(seed)
    stems = [(made_up(rng), rng.randrange(parents)) for _ in range(70)]
    twins = [(" North", " South"), (" I", " II"), (" Urban", " Rural"), *[("",)] * 12]
    places = sorted({(stem + end, parent) for stem, parent in stems for end in rng.choice(twins)})
    # Each list lacks some places, whose names are then free to be paired wrongly.
    ours, theirs = (rng.sample(places, len(places) * 9 // 10) for _ in range(2))
    written = [misspelt(name, rng) if rng.random() < damage else name for name, _ in theirs]
    (names, our_parents), (_, their_parents) = (zip(*each, strict=True) for each in (ours, theirs))
    partner = Pairing(names, written, our_parents, their_parents).partner
    pairs = [(ours[at], theirs[other]) for at, other in enumerate(partner) if other >= 0]
    assert [(one, other) for one, other in pairs if one != other] == []
    intact = {place for place, name in zip(theirs, written, strict=True) if name == place[0]}
    assert {one for one, _ in pairs} >= intact & set(ours)
    assert len(pairs) > 0.45 * len(set(ours) & set(theirs))


def test_a_search_finds_codes_parts_of_names_and_misspellings():
    search = AreaSearch(["Kisumu East", "Kisumu", "Murang'a"], codes=["01", "02", "03"])
    found = [search.find(text) for text in ("kisumu", "3", "Moranga", "east", "Lamu", "")]
    assert found == [[1, 0], [2], [2], [0], [], []]
