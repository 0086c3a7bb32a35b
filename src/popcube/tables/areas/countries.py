"""Names that mark a row as the whole country.

Countries that share their name with their own largest province, as Guatemala does, are left out.
"""

from popcube.tables.words import words

_NAMES = """world, afghanistan, albania, algeria, algerie, angola, argentina, armenia, australia,
austria, osterreich, azerbaijan, bahamas, bahrain, bangladesh, belarus, belgium, belgique, belgie,
benin, bhutan, bolivia, bosnia and herzegovina, botswana, brazil, brasil, bulgaria, burkina faso,
burundi, cabo verde, cambodia, cameroon, cameroun, canada, central african republic, chad, tchad,
chile, china, colombia, comoros, comores, congo, costa rica, cote d ivoire, croatia, hrvatska, cuba,
cyprus, czechia, czech republic, cesko, denmark, danmark, dominican republic, republica dominicana,
ecuador, egypt, el salvador, england, england and wales, eritrea, estonia, eesti, eswatini,
ethiopia, fiji, finland, suomi, france, gabon, gambia, the gambia, germany,
deutschland, ghana, great britain, greece, guinea, guinee, guinea bissau, guyana, haiti, honduras,
hungary, magyarorszag, iceland, india, indonesia, iran, iraq, ireland, israel, italy, italia,
jamaica, japan, jordan, kazakhstan, kenya, kosovo, kuwait, kyrgyzstan, lao pdr, laos, latvia,
latvija, lebanon, lesotho, liberia, libya, lithuania, lietuva, madagascar, malawi, malaysia,
maldives, mali, malta, mauritania, mauritanie, estados unidos mexicanos, moldova, mongolia,
montenegro, morocco, maroc, mozambique, mocambique, myanmar, namibia, nepal, netherlands, nederland,
new zealand, nicaragua, niger, nigeria, north macedonia, northern ireland, norway, norge, oman,
pakistan, palestine, papua new guinea, paraguay, peru, philippines, poland, polska, portugal, qatar,
romania, russia, russian federation, российская федерация, rwanda, samoa, saudi arabia, scotland,
senegal, serbia, sierra leone, slovakia, slovensko, slovenia, slovenija, solomon islands, somalia,
south africa, south korea, south sudan, spain, espana, sri lanka, sudan, suriname, sweden, sverige,
switzerland, schweiz, suisse, syria, taiwan, tajikistan, tanzania, thailand, timor leste, togo,
tonga, trinidad and tobago, tunisia, tunisie, turkey, turkiye, turkmenistan, uganda, ukraine,
україна, united arab emirates, united kingdom, united states, uruguay, uzbekistan, vanuatu,
venezuela, viet nam, vietnam, wales, yemen, zambia, zimbabwe"""
_KNOWN = frozenset(" ".join(words(name)) for name in _NAMES.split(","))


def is_country(name: str) -> bool:
    """Whether a label is a country's name, with or without a code or a note.

    >>> is_country("00 Côte d'Ivoire"), is_country("Kenya (1)"), is_country("Mount Kenya")
    (True, True, False)
    """
    return " ".join(word for word in words(name) if not word.isdecimal()) in _KNOWN
