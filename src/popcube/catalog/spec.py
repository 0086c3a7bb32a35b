"""The catalog format: a TOML file that names the inputs and choices of one run."""

import os
import re
import tomllib
from pathlib import Path
from typing import Annotated, Any, Literal, get_args

from pydantic import BaseModel, ConfigDict, Field, PrivateAttr, ValidationError

from popcube.errors import InputError, choose_from, in_file
from popcube.tables import read_text
from popcube.toml_text import DEEPEST, parse_toml

LOCAL_KNOWLEDGE = ("special", "limits", "additions")

Options = dict[str, Any]
Output = Literal["layers", "tables", "slim", "service", "profiles"]
Variant = Literal["low", "medium", "high"]
Following = Literal["growth", "levels"]
Bridge = Annotated[int, Field(ge=0, le=100)]
Name = Annotated[str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9_-]*$")]


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class SourceSpec(_Section):
    """A file: public where it has a ``url``, else the user's own, beside the catalog."""

    path: str
    title: str | None = None
    url: str | None = None
    sha256: Annotated[str, Field(pattern=r"^[0-9a-fA-F]{64}$")] | None = None
    publisher: str | None = None
    licence: str | None = None


class Projection(_Section):
    method: str
    years: str | int | list[int]
    country: str | int | None = None
    variant: Variant | None = None
    un: Following | None = None
    totals: str | None = None
    structure: str | None = None
    fractional: bool = False
    rounding: Literal["controlled", "progressive"] = "controlled"
    bridge: Bridge = 0
    options: Options = {}


class Scenario(_Section):
    """What differs from the rest of the catalog. Its options add to the projection's."""

    title: str | None = None
    method: str | None = None
    variant: Variant | None = None
    un: Following | None = None
    totals: str | None = None
    structure: str | None = None
    bridge: Bridge | None = None
    options: Options = {}
    controls: list[Options] | None = None
    special: list[Options] | None = None
    limits: list[Options] | None = None
    additions: list[Options] | None = None
    events: list[Options] | None = None
    rates: list[Options] | None = None


class Catalog(_Section):
    """Sections typed ``Options`` are checked against the function that takes them."""

    title: str | None = None
    description: str | None = None
    place: str | None = None
    notice: str | None = None
    caveat: str | None = None
    credits: list[str] = []
    indicators: list[str] = []
    outputs: list[Output] = list(get_args(Output))
    check: bool = False
    backtest: bool = False
    norms: Options = {}
    sources: dict[str, SourceSpec] = {}
    census: Annotated[list[Options], Field(min_length=1)]
    steps: list[Options] = []
    projection: Projection
    controls: list[Options] = []
    special: list[Options] = []
    limits: list[Options] = []
    additions: list[Options] = []
    events: list[Options] = []
    rates: list[Options] = []
    intervals: Options | None = None
    boundaries: Options | None = None
    scenarios: dict[Name, Scenario] = {}

    _file: Path = PrivateAttr()
    _bases: list[Path] = PrivateAttr(default_factory=list)

    @property
    def file(self) -> Path:
        return self._file

    @property
    def bases(self) -> list[Path]:
        """The catalogs that this one extends."""
        return self._bases


def scenario_folder(name: str) -> str:
    """The folder that holds a scenario in a run. Windows keeps some names for its devices.

    >>> scenario_folder("low"), scenario_folder("Con")
    ('scenarios/low', 'scenarios/_Con')
    """
    is_device = re.fullmatch(r"con|prn|aux|nul|(com|lpt)\d", name, re.IGNORECASE)
    return f"scenarios/_{name}" if is_device else f"scenarios/{name}"


def built_in() -> dict[str, Path]:
    """The catalogs that come with popcube, by name."""
    package = Path(__file__).parents[1]
    shipped = package / "catalogs"
    folder = shipped if shipped.is_dir() else package.parents[1] / "catalogs"  # in a checkout
    return {file.stem: file for file in sorted(folder.glob("*.toml"))}


def load_catalog(catalog: str | Path) -> Catalog:
    """Read and check a catalog, given as a built-in name or a TOML file."""
    file = _located(catalog, Path())
    document, bases = _extended(file, ())
    try:
        loaded = Catalog.model_validate(document)
    except ValidationError as error:
        raise _first_fault(error, file) from None
    if len({name.lower() for name in loaded.scenarios}) < len(loaded.scenarios):
        cause = "two names differ only in case, which layers and some disks cannot tell apart"
        raise InputError(cause, file=file, place="scenarios", fix="Rename one")
    loaded._file, loaded._bases = file, bases
    return loaded


def _located(catalog: str | Path, folder: Path) -> Path:
    known = built_in()
    file = known[catalog] if isinstance(catalog, str) and catalog in known else folder / catalog
    if not file.is_file():
        raise InputError(
            "there is no such catalog file, nor a built-in catalog of that name",
            file=catalog,
            fix=choose_from(str(catalog), known),
        )
    return file


def _document(file: Path) -> Options:
    try:
        with in_file(file):
            document = parse_toml(read_text(file).replace("\r\n", "\n").replace("\r", "\n"))
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"this is not valid TOML: {error}",
            file=file,
            fix='Put text in straight quotes ("), and write paths with /',
        ) from None
    for key in ("census", "steps", "controls", "events", "rates", *LOCAL_KNOWLEDGE):
        if isinstance(document.get(key), dict):  # [census] means the same as one [[census]]
            document[key] = [document[key]]
    if isinstance(document.get("outputs"), str):
        document["outputs"] = [document["outputs"]]
    return document


def _extended(file: Path, extenders: tuple[Path, ...]) -> tuple[Options, list[Path]]:
    """A catalog's keys laid over those of the catalog that it extends, and the files beneath it."""
    document = _document(file)
    if (name := document.pop("extends", None)) is None:
        return document, []
    base = _located(str(name).replace("\\", "/"), file.parent).resolve()
    if base in (chain := (*extenders, file.resolve())):
        fix = "Name another catalog, or leave the key out"
        raise InputError("the catalog extends itself", file=file, place="extends", fix=fix)
    if len(chain) > DEEPEST:
        cause = f"more than {DEEPEST} catalogs extend one another"
        raise InputError(cause, file=chain[0], place="extends", fix="Merge some of them")
    merged, bases = _extended(base, chain)
    merged = _with_full_paths(merged, base.parent)
    for key, value in document.items():
        is_table = isinstance(value, dict) and isinstance(merged.get(key), dict)
        merged[key] = merged[key] | value if is_table else value
    return {key: value for key, value in merged.items() if value is not False}, [base, *bases]


def _with_full_paths(value: Any, folder: Path) -> Any:
    """``value`` with the files beside its own catalog named so that another one finds them."""
    if isinstance(value, dict) and "url" not in value:
        return {key: _with_full_paths(item, folder) for key, item in value.items()}
    if isinstance(value, list):
        return [_with_full_paths(item, folder) for item in value]
    if isinstance(value, str) and Path(value).suffix:
        path = folder / value.strip().replace("\\", "/")
        return str(path) if os.path.exists(path) else value  # noqa: PTH110 - any text may be tried
    return value


def _first_fault(error: ValidationError, file: Path) -> InputError:
    # A misspelt key also leaves the right one missing; the misspelling is the one to name.
    fault = min(error.errors(), key=lambda entry: entry["type"] != "extra_forbidden")
    section: type[BaseModel] = Catalog
    for part in fault["loc"][:-1]:
        if field := section.model_fields.get(str(part)):
            kinds = (field.annotation, *get_args(field.annotation))
            section = next((kind for kind in kinds if hasattr(kind, "model_fields")), section)  # type: ignore[assignment]
    place = ".".join(str(part) for part in fault["loc"])
    if fault["type"] == "extra_forbidden":
        key = str(fault["loc"][-1])
        fix = choose_from(key, section.model_fields)
        if "options" in section.model_fields:
            fix += f". A method's options go under [{place.rpartition('.')[0]}.options]"
        return InputError(f"unknown key {key!r}", file=file, place=place, fix=fix)
    if fault["loc"][:2] == ("projection", "years") and fault["type"] != "missing":
        fix = 'Write 2030, [2025, 2030] or "2020:2045:5"'
        return InputError("these are not years", file=file, place="projection.years", fix=fix)
    if fault["type"] == "missing":
        return InputError(
            "this is missing", file=file, place=place, fix="Add it; see docs/catalogs.md"
        )
    return InputError(f"{fault['input']!r} is not valid", file=file, place=place, fix=fault["msg"])
