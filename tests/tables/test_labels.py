import pytest

from popcube.errors import InputError
from popcube.tables.age_groups import finest_groups, settle_ages
from popcube.tables.captions import captions
from popcube.tables.grid.coded import Coded
from popcube.tables.labels import parse_age, parse_sex
from popcube.tables.reading import Reading

AGES = {
    "0": "<1|Under 1|Less than 1 Year|In 1st year|Moins d'un an|Moins de 1 an|Menor 1 ano|"
    "Menos de 1 año|unter 1 Jahr|Chini ya mwaka 1|0-11 months|Y_LT1|0 años",
    "1-4": "1 a 4 anos|01-04|1 à 4 ans|01-Apr|4-Jan|1/4/2024",
    "5-9": "5 – 9|05_09|0509|5 to 9 years|De 5 a 9 años|5 bis unter 10 Jahre|5 bis 9 Jahre|"
    "Miaka 5 hadi 9|Y5-9|Y5T9|[5,10)|5-Sep|Sep-05|05. Sep|2024-09-05 00:00:00|5..9|'5-9|"
    "5 à moins de 10 ans|5- bis unter 10-Jährige",
    "10-14": "Oct-14|14-Oct|Okt 14|oct.-14|10/1/2014|01.10.2014|2024-10-14",
    "18-19": "18 and 19 years",
    "80+": "80 +|80 and over|80 years or older|80 ans ou plus|80 ans et +|80 y más años|"
    "80 anos ou mais|80 Jahre und mehr|80 Jahre und älter|80 na zaidi|>=80|≥80|80-|80PL|80Plus|"
    "Y_GE80|ab 80|80 & above|80 and up",
    "total": "Total|All ages|Tous âges|Todas las edades|Insgesamt|Jumla",
    "unstated": "Not Stated|Unknown|Idade ignorada|No especificado|Âge inconnu|unbekannt|"
    "Haijulikani|UNK|Age not stated",
}
SEXES = {
    "male": "M|Males|MEN|Hommes|Masculin|Hombres|Varones|Homens|männlich|Männer|Wanaume|"
    "Me|ｍａｌｅ|"
    "male.",
    "female": "F|Women|Femmes|Féminin|Mujeres|Mulheres|Feminino|weiblich|W|Wanawake|Ke",
    "total": "Both sexes|T|Ensemble|Ambos sexos|Les deux sexes|Insgesamt|Men and women",
}


@pytest.mark.parametrize(("parse", "known"), [(parse_age, AGES), (parse_sex, SEXES)])
def test_labels_in_six_languages(parse, known):
    expected = {text: label for label, texts in known.items() for text in texts.split("|")}
    assert {text: parse(text) for text in expected} == expected


@pytest.mark.parametrize(
    "text",
    [
        "",
        "9-5",
        "5.9",
        "-5",
        "999",
        "2019",
        "A1",
        "P2",
        "Ward 7",
        "6-11 months",
        "2024-03-17",
        "²³¹",
    ],
)
def test_what_is_no_age(text):
    with pytest.raises(InputError):
        parse_age(text)


@pytest.mark.parametrize(
    ("given", "meant"),
    [
        ("0-79 >80", "0-79 80+"),
        ("0-80 >80", "0-80 81+"),
        ("0-5 5-10 10+", "0-4 5-9 10+"),
        ("0 1 5 10 15", "0 1-4 5-9 10-14 15+"),
        ("15 20 25", "15-19 20-24 25-29"),
        ("0 1 2 open", "0 1 2 3+"),
    ],
)
def test_ages_that_their_neighbours_explain(given, meant):
    assert settle_ages(Coded.of(given.split()), Reading()).texts().tolist() == meant.split()


def test_the_finest_groups_are_chosen():
    assert finest_groups(["0-4", "0", "1-4", "5+", "0-14", "5-9", "10+"]) == [
        "0",
        "1-4",
        "5-9",
        "10+",
    ]
    with pytest.raises(InputError, match="0-4 and 3-9 overlap"):
        finest_groups(["0-4", "3-9"])


@pytest.mark.parametrize(
    ("header", "meant"),
    [
        (["M1519", "M2024"], ("", "male", "20-24")),
        (["M2023", "M2024"], ("2024", "male", "")),
        (["F1519_2024", "F2024_2024"], ("2024", "female", "20-24")),
        (["F1519_2024", "FTOTL_2024"], ("2024", "female", "")),
        (["F_80_plus"], ("", "female", "80+")),
        (["F_Unstated", "F_00_04"], ("", "female", "0-4")),
        (["H 0-4", "M 0-4"], ("", "female", "0-4")),
        (["Femmes de 5 à 9 ans (2019)"], ("2019", "female", "5-9")),
        (["Estimate!!Total:!!Male:!!85 years and over"], ("", "male", "85+")),
        (["pop_2010_male_age_7"], ("2010", "male", "7")),
        (["Males, 1 January 2017"], ("2017-01-01", "male", "")),
        (["Ward 7"], ("", "", "")),
    ],
)
def test_headers(header, meant):
    said = captions(header)[-1]
    assert (said.year, said.sex, said.age) == meant
