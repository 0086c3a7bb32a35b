"""The file formats. Each module here holds one's writer, and names its suffixes in ``FORMATS``."""

from importlib import import_module
from pathlib import Path
from pkgutil import iter_modules

from popcube.errors import InputError, choose_from
from popcube.exports.output import Format

FORMATS: dict[str, Format] = {}
for _module in iter_modules(__path__):
    FORMATS |= import_module(f"{__name__}.{_module.name}").FORMATS


def suffix_of(path: str | Path) -> str:
    """The key in ``FORMATS`` that a file's name ends in.

    >>> suffix_of("Kenya.2030.CSV.gz")
    '.csv.gz'
    """
    name = Path(path).name.lower()
    for suffix in FORMATS:
        if name.endswith(suffix):
            return suffix
    fix = choose_from(Path(name).suffix, FORMATS)
    raise InputError("the name does not end in a format's suffix", file=path, fix=fix)
