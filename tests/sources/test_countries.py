import pytest

from popcube.errors import InputError
from popcube.sources.countries import find_country

NAMES = {
    178: "Congo",
    180: "Democratic Republic of the Congo",
    384: "Cote d'Ivoire",
    408: "Dem. People's Republic of Korea",
    410: "Republic of Korea",
    516: "Namibia",
    678: "Sao Tome and Principe",
    834: "United Republic of Tanzania",
}
SPELLINGS = {
    178: ["Congo", "Congo, Rep.", "Republic of the Congo", "congo-brazzaville", "CG"],
    180: ["DR Congo", "Congo, Dem. Rep.", "DRC", "COD", "République démocratique du Congo"],
    384: ["Côte d’Ivoire", "Ivory Coast", "cote divoire", "384"],
    410: ["South Korea", "Korea, Rep."],
    516: ["NA"],
    678: ["ST", "São Tomé & Príncipe"],
    834: [" tanzania "],
}


@pytest.mark.parametrize("code", SPELLINGS)
def test_common_names_and_codes(code):
    assert {find_country(name, NAMES, "The UN") for name in SPELLINGS[code]} == {code}


@pytest.mark.parametrize("name", ["DR Kongo", "DR Cong", "Democratic Congo", "Congo Kinshaza"])
def test_a_misspelt_dr_congo_never_suggests_congo(name):
    with pytest.raises(InputError, match=r"Did you mean Democratic Republic of the Congo\?"):
        find_country(name, NAMES, "The UN")


def test_a_name_that_two_share_is_refused():
    with pytest.raises(InputError, match="Republic of Korea, Republic of Korea"):
        find_country("Korea", NAMES, "The UN")
