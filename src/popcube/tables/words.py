"""The words of census tables in English, French, Spanish, Portuguese, German and Swahili, and
the commonest in some thirty other languages.

All are folded: lower case, without accents.
"""

import re
import unicodedata
from functools import lru_cache


@lru_cache(maxsize=2**14)
def fold(text: str) -> str:
    """Text in lower case, without accents and with plain spaces and dashes.

    >>> fold(" Männlich "), fold("5 – 9 AÑOS")
    ('mannlich', '5 - 9 anos')
    """
    if not text.isascii():
        text = re.sub(r"(?i)\bnăm\b", "year", text).replace("ı", "i")  # Vietnamese nam is male
        text = re.sub("[\u0300-\u036f\u064b-\u0655]", "", unicodedata.normalize("NFKD", text))
        text = re.sub("[‐-―−〜∼]", "-", text)
    return " ".join(text.casefold().split())


def _words(text: str) -> frozenset[str]:
    return frozenset(fold(text).split())


def _phrases(text: str) -> frozenset[str]:
    return frozenset(fold(phrase) for phrase in text.split(","))


MALE = _words("""male males men man boys masc homme hommes masculin masculins garcons hombre hombres
    varon varones masculino masculina homem homens mannlich maennlich mannliche manner maenner mann
    mannl pobmas wanaume mwanaume mwanamume kiume mume maschi mænd menn мужчины мужской
    男 男性 남 남자
    maschio uomini laki lelaki pria erkek mannen miehet karlar mężczyźni muži férfi bărbați muški
    moški vyrai vīrieši mehed meshkuj чоловіки мъже мушко άνδρες άρρενες ذكور ذكر مرد مردان זכרים
    גברים पुरुष ชาย""")
FEMALE = _words("""female females women woman girls fem femme femmes feminin feminins filles mujer
    mujeres femenino femenina feminino feminina mulher mulheres weiblich weibliche frauen frau weibl
    pobfem wanawake mwanamke kike mke femmine kvinnor kvinder kvinner женщины женский
    女 女性 여 여자
    femmina donne perempuan wanita kadın vrouwen naiset konur kobiety ženy femei ženski ženske
    moterys sievietes naised femra жінки жени женско γυναίκες θήλεις إناث أنثى زن زنان נקבות נשים
    महिला หญิง""")
OTHER_SEX = _words("intersex divers diverse nonbinary indeterminate intersexe intersexual")
TOTAL = _words("""total totals totale totales totaux totais tot totl tl subtotal insgesamt gesamt
    zusammen summe jumla ensemble all both ambos ambas todos todas tous toutes alle beide wote zote
    yote pobtot sum summary resumen resumo overall national nacional totalt всего итого оба
    総数 総計 合計 計 男女計 总计 合计 總計 全国 계 합계 총계 소계 전국 jumlah toplam totaal ialt
    yhteensä alls samtals ogółem razem celkem spolu összesen ukupno skupaj kokku kopā gjithsej tổng
    все всього усього общо укупно σύνολο المجموع مجموع الإجمالي إجمالي جملة الجملة جمع کل कुल जम्मा
    รวม""")
TOTAL_COMPANIONS = _words("""sexes sex sexos sexo geschlechter jinsia ages age edades idades las los
    les os as des de do du deux the of grand sub sous general geral country pais pays areas regions
    persons people population poblacion populacao groups years and kuu umri combined gender
    genders categories пола население penduduk số edat begge kjønn båda könen""")
TOTAL_PHRASES = _phrases("""whole country, the whole country, nationwide, t, _t, les deux sexes,
    i alt, hele landet, koko maa, riket, país, l+p, laki-laki + perempuan, laki-laki dan perempuan,
    begge kjønn, båda könen, iš viso, toàn quốc, cả nước, all persons, all people""")
_TOTAL_STARTS = TOTAL | TOTAL_COMPANIONS | {re.split(r"\W", x)[0] for x in TOTAL_PHRASES} | {"t"}
_WORD = re.compile(r"(?:[^\W_]|[\u0900-\u0e7f])+")  # with the vowel signs of Indic scripts and Thai
_SUBTOTAL_WORDS = _words("total subtotal sub-total totale jumla jumlah ensemble insgesamt zusammen")
_TOTAL_WORD = re.compile("total|jumla|insgesamt|zusammen|ensemble")
_SUBTOTAL = re.compile(
    r"(?i)^(sub-? ?)?totale?\b|^(jumlah?|ensemble)\b|\b((sub-?)?total|insgesamt|zusammen)\)?$"
)
_NEVER_A_NAME = re.compile(r"total|totaux|insgesamt|na[ct]ion|overall|\b(all|whole)\b|^[^a-z]*$")
UNKNOWN = _phrases("""unknown, unk, unstated, not stated, notstated, ns, n s, not known, dk,
    missing, don t know, unspecified, not specified, not reported, undeclared, not declared,
    inconnu, inconnue, nd, non declare, non declares, non precise, indetermine, non determine,
    ignorado, ignorada, ignorados, ign, desconocido, desconocida, no especificado, no especificada,
    no consta, no declarado, no declarada, sin especificar, sin dato, sem declaracao,
    nao declarada, nao declarado, nao informado, desconhecida, desconhecido, unbekannt,
    ohne angabe, keine angabe, haijulikani, haujulikani, haikutajwa, haukutajwa, usiojulikana,
    不詳, 年齢不詳, _u, ignore, non declaree, non indicato, tidak tahu, tt, tidak terjawab,
    bilinmeyen, onbekend, не указан, غير مبين""")
RESIDENCE = {
    **dict.fromkeys(
        _words("urban urbain urbaine urbano urbana stadtisch mjini городское perkotaan حضر شهری"),
        "urban",
    ),
    **dict.fromkeys(
        _words("rural rurale landlich vijijini сельское perdesaan ريف روستایی"), "rural"
    ),
}

AGE = _words("""age ages aged agegroup agegrp ageband edad edades idade idades etaria etario alter
    altersgruppe altersgruppen altersjahr altersjahre altersklasse umri rika eta alder
    возраст 年齢 年齢階級 年龄 年齡 연령 연령별
    umur usia yaş leeftijd ikä aldur wiek věk életkor vârstă
    starost vanus vecums amžius tuổi edat вік възраст ηλικία العمر السن سن आयु อายุ""")
SEX = _words("""sex sexes gender sexe genre sexo sexos genero geschlecht jinsia jinsi sesso køn
    kjønn пол 性別 性别 男女別 성별
    kelamin jantina cinsiyet geslacht sukupuoli kyn płeć pohlaví spol sugu
    стать φύλο الجنس النوع جنس लिंग เพศ""")
YEAR = _words("""year years yr time period date annee an periode ano anio periodo jahr zeit stichtag
    mwaka fecha anno год 年 年次 年份 연도 시점 년
    tahun yıl jaar perioden vuosi tid rok godina aasta рік
    έτος السنة سال""")
# These name some other time than the count's.
OTHER_TIME = _words("""source release released update updated published publication revision revised
    extraction extracted download downloaded modified created birth naissance nacimiento
    nascimento born cohort geburtsjahr jahrgang""")
COUNT = _words("""population populations pop count counts value values obs persons people number
    inhabitants residents valeur effectif effectifs nombre nb habitants personnes poblacion personas
    valor casos habitantes populacao pessoas bevolkerung bevoelkerung bevolkerungsstand anzahl
    einwohner wert personen idadi watu popestimate observation popolazione население
    численность 人口 人口数 人口數 인구 인구수
    penduduk aantal jiwa nüfus bevolking befolkning folkmängd
    väestö ludność residenti pax السكان جمعیت जनसंख्या""")
FILLER = _words("""census estimate estimates estimated est projection projected resident residente
    de la le du des of in at on as the by per en em por im am ya wa recensement censo zensus sensa
    mid midyear group groups groupe grupo grupos no n unnamed person mid-year usual
    censada enumerated op""")
MONTHS = {
    name: number
    for number, names in enumerate(
        [
            "jan january janv janvier ene enero janeiro januar januari gennaio tammikuuta января",
            "feb february fevr fevrier febrero fev fevereiro februar februari",
            "mar march mars marzo marco marz mrz machi maart marts",
            "apr april avr avril abr abril aprili",
            "may mai mayo maio mei maj maggio",
            "jun june juin junio junho juni",
            "jul july juil juillet julio julho juli julai luglio",
            "aug august aout ago agosto agosti augustus augusti",
            "sep sept september septembre septiembre set setembro septemba",
            "oct october octobre octubre out outubro okt oktober oktoba ottobre",
            "nov november novembre noviembre novembro novemba",
            "dec december decembre dic diciembre dez dezembro dezember desemba desember dicembre"
            " joulukuuta",
        ],
        start=1,
    )
    for name in names.split()
}

CODE = _words("""code codes cod codigo pcode id fips geoid geocode key match schlussel ags cve clave
    iso kode kod msimbo codgeo postcode zip zipcode plz""")
NAME = _words("""name names nom nombre nome label labels libelle libgeo bezeichnung jina nazwa nama
    naam navn namn""")
COUNTRY = _words("country cntry pays pais nchi adm0 admin0")
ANY_PLACE = _words("area areas geo geography location place zone gebiet lieu lugar eneo territory")
PLACE = COUNTRY | _words("""parent region regions province provinces state st county counties cty
    subcounty district districts municipality municipalities commune communes ward wards borough
    division prefecture governorate department departement dep canton arrondissement city town
    village parish locality tract constituency provincia provincias departamento municipio
    municipios distrito comuna comunidad entidad estado uf regiao federacao concelho freguesia
    bundesland kreis kreise landkreis gemeinde gemeinden bezirk kanton mkoa wilaya kata kaunti
    tarafa nuts lau comune kommun kommune регион 都道府県 市区町村 地区 행정구역
    mun ent provinsi kabupaten kecamatan
    wilayah negeri daerah il ilçe gemeente provincie regio regione kunta maakunta fylke län powiat
    województwo gmina okres kraj obec megye județ opština oblast область район tỉnh lga woreda
    upazila tehsil taluk gouvernorat moughataa cercle parroquia localidad kommunen المحافظة محافظة
    الولاية استان شهرستان จังหวัด""")
CATEGORY = _words("""marital nationality citizenship citizen race ethnicity ethnic religion
    education variant scenario unit measure measures indicator variable residence origin
    nationalite nacionalidad nacionalidade familienstand nationalitat civil raca situacao milieu
    assumption series hypothese variante escenario supuesto statistic statistics concept""")
# Labels of other things than places, which a column without a telling name may hold.
MEASURE = _words("""births deaths migration immigrants emigrants dwellings marriages naissances
    deces nacimientos defunciones low medium high variant scenario baseline married single
    widowed divorced nationals foreigners citizens""")
LEVEL = _words("level sumlev type kind nivel niveau ebene livello tipo typ tingkat")
WEIGHT = re.compile(
    r"weight|(\b|_)(per|hh|p|f|ind)?wg?t(\b|_)|pwgtp|fexp|\bfactor|\bfac_|expansi|ponder|\bpeso"
    r"|poids|gewicht|bobot"
)

STATISTIC = re.compile(
    r"%|\b(median|mediana|mediane|average|mean|moyen|(edad|idade) media|promedio|durchschnitt\w*"
    r"|medianalter|ratios?|rapport|razao|razon|percent\w*|per cent|pct|pourcent\w*|porcent\w*"
    r"|prozent|anteil|asilimia|share|proportion|index|indice|rates?|taux|tasa|taxa|densi\w+|km2|km"
    r"|margin of error|moe|masculini[td]\w+|menages|hogares|domicilios|haushalte|kaya"
    r"|housing|dwellings|households?(?! population| resid)"
    r"|growth|change|nsa|not applicable|per 1000?)\b"
)
NOTE = re.compile(
    r"^(\*|#|\(?\d\)|\(c\)|©)|^(sources?|notes?|fontes?|fuentes?|notas?|quellen?|chanzo"
    r"|anmerkung\w*|copyright|footnotes?)\b|\b(export\w*|extracted|generated|updated?|created"
    r"|downloaded|printed|processed|procesado|erstellt)\b"
)


def words(text: str) -> list[str]:
    """The folded words and numbers in ``text``."""
    return _WORD.findall(fold(text))


def is_total(text: str) -> bool:
    """Whether a label says only "everyone": Total, Both sexes, Tous âges, Whole country."""
    first = _WORD.search(text)
    if first is None or fold(first[0]) not in _TOTAL_STARTS:  # spares most names the full test
        return False
    found = set(words(text))
    if found & TOTAL and found <= TOTAL | TOTAL_COMPANIONS:
        return True
    return fold(text) in TOTAL_PHRASES


def says_total(text: str) -> bool:
    """Whether a category's label starts as a total does: "Total - Marital status"."""
    first = next(iter(words(text)), "")
    return is_total(re.split(":| - ", text)[0]) or first in ("total", "all", "totale", "todos")


def without_total(label: str) -> str:
    """A subtotal's label as the name of its area.

    >>> without_total("North, total")
    'North'
    """
    kept = [x for x in label.split() if x.lower().strip("(),:-") not in _SUBTOTAL_WORDS]
    return " ".join(kept).strip(" ,:-")


def is_subtotal(label: str) -> bool:
    """Whether a place's label marks a sum: Total, Whole country, Northern total."""
    if label.isdecimal():
        return False
    may_say_so = _TOTAL_WORD.search(label.lower())  # far quicker than the full pattern
    return bool(may_say_so and _SUBTOTAL.search(label)) or (len(label) > 1 and is_total(label))


def is_surely_total(label: str) -> bool:
    """Whether a label marks a sum, in words that are no place's name."""
    return is_subtotal(label) and bool(_NEVER_A_NAME.search(fold(label)))


def is_unknown(text: str) -> bool:
    """Whether a label says that the answer is not known: Not stated, Idade ignorada."""
    return " ".join(word for word in words(text) if word not in AGE | SEX) in UNKNOWN


def is_note(text: str) -> bool:
    """Whether a line reads like a source, a footnote or the details of an export."""
    return bool(NOTE.search(fold(text)))


def is_statistic(text: str) -> bool:
    """Whether a label names a ratio, a share, a median or the like, and so no number of people."""
    return bool(STATISTIC.search(fold(text).replace("_", " ")))
