"""The files of each revision of World Population Prospects, as the UN's R packages hold them."""

import contextlib
import warnings
from functools import cache
from pathlib import Path, PurePosixPath

import pandas as pd

from popcube import progress
from popcube.cube.record import fingerprint
from popcube.errors import InputError, listing
from popcube.sources.downloads import PublicFile, cache_folder, fetch
from popcube.store.replace import replacing_file

_PACKAGES = {
    2010: "cran/wpp2010/8f44579d808d5438b509c1655dd2d62b73015837",
    2019: "PPgp/wpp2019/d0c446dbf61f5fa23d3e7fb89253ff7616ef71ca",
    2024: "PPgp/wpp2024/33717a3954eb204bbe3045fac19db275f81e5ad2",
}
_SHA256 = {
    2010: """
333e54abec300ba02ad314fc4e350ac5ca3691dc2c6ffd0eb66c9f5ccc7dc3a6  data/popF.txt
745e70e6c069b5363655e52d33d5bc0463be23ea774770f9b31c4549c4b31367  data/popM.txt""",
    2019: """
b2e643e8929424309176c5a21b0d18eeba2ade375d2b2270fefb3e233176e8e0  data/popM.txt
5ddbfbd2bb9fd0d314ccf54ad1d9ecbd2a676c2f3bd5258ff902da4938a1cf89  data/popF.txt
5b5f2e10be738ceba198903b5140b9a2761171869cc87a95556c401b3acff98f  data/popMprojMed.txt
cea3623f0732002c896bf5c2213a983f09298d7bec7d4cabf4159434559bdb48  data/popFprojMed.txt
1be5a0188c2158bc2318936cf0600748f3fb9933e4f15842eb45931203d5d22b  data/mxM.txt
73da1c60e4bc3b893d44712cf3a8314a427809ae694d20bf1960b41600e48ebd  data/mxF.txt
e0b53accd1f4ea397a8fc66d8b72955bbca6ddabd86df6a4239997976bbb623e  data/percentASFR.txt
b2e762ec4706d7676a10b52c51a26a99574a4147b7a95b3c7280a54906523de2  data/tfr.txt
32b6e9df7fcb7b726708a2f08b892edbb129582894c6fcbd53bca7f76fb7a04a  data/tfrprojMed.txt
0a78b9d7ce34767f4cdcc4e9c7a4d63c6cef4caf2c9bb2ffc99a43adaf737ecc  data/sexRatio.txt
9cce9affb0db19fbda78ad1d9e71692516fb42fdb966d388d6fb0c3cc1143088  data/migration.txt
258e9d50ade7ba201e50d3b12e167616d5ef032d58951e9f52a686098be30468  data/e0M.txt
a46c5214dad525d64298de2041a94c2bbacffe226a5d0ce8e330729d5b24f8e0  data/e0F.txt
ddaebaefb8b88bfddaf87cb30e0da21813a4112ca61d9a0cf445f3c6f0807ccd  data/e0Mproj.txt
6b3000dc7af342476c15020604353ed027a82d5cccd90e1d0207b28e9b81e0b5  data/e0Fproj.txt""",
    2024: """
def756fd8119b0cf3130905f267606fdcccc34e3170de93fb5e202d00ec9e86a  data/popAge5dt.rda
7281d7501e193418cbdd6451648c362fe12065caf8695aa794ceb0acfb0dd6fc  data/popprojAge5dt.rda
ad47cda5f04914cf3dacda6a8c557e26fc385f98b5b4c0a58f15db9d02b43ff0  data-raw/e0F5.txt
b19bdd5e9d87b10460c9fa2af3cccae0fb4966911b852ec8517bc109984cf4ee  data-raw/e0FprojMedium5.txt
8db222ebf61644e85b30488a1269d1d166d415b7c112467a02240a823242a534  data-raw/e0M5.txt
19c2062c63afd0bbcff2c02430c0548a104f5836230f8c1000d4caacb3ade07a  data-raw/e0MprojMedium5.txt
153199ac79cf90d9e4ff868601f0efcf40eb66930eaca4c6a7ce3c99acb25fbc  data-raw/migrationprojMed5.txt
70fc9a3d7aab9190636cfbf6bf235f4032f45ee671008d46f44066d8e8a2b198  data-raw/mxF5.txt
c41b58e9bc7a8c6de9bf5855341a70f46acbfef70b14c1024fb37163425f5041  data-raw/mxM5.txt
91e0225e24e2b75225a52b658d7c404be3be84207a84ee364ac484931498b821  data-raw/percentASFR55.txt
8a9c6ccd380d08d159ced43aed6d7db8fbad786c6c0eaaaae7975c669b3dff79  data-raw/sexRatio5.txt
4031f0c4112e52d2f71d84df6cca289153cbbf515eade6c9877876a2f6a579a3  data-raw/tfr5.txt
c8f596603c87e3ec29bccf5cc8f25a12b6739216312920b56c69169a62ba0ea6  data-raw/tfrprojHigh5.txt
dae75d321288cc81cbaa8d4ce54812a4c3d24303f711288022aca192efb24ef5  data-raw/tfrprojLow5.txt
b5c8a5a7a1a1cc4c69820b4621986f00b712989651da378a60b6a56753e18c89  data-raw/tfrprojMed5.txt""",
}
REVISIONS = tuple(_PACKAGES)


def public_files(revision: int) -> dict[str, PublicFile]:
    """A revision's files, by their names without the ending."""
    files = {}
    for line in _SHA256[revision].strip().splitlines():
        sha256, path = line.split()[0], PurePosixPath(line.split()[1])
        files[path.stem] = PublicFile(
            f"wpp{revision}/{path.name}",
            f"https://raw.githubusercontent.com/{_PACKAGES[revision]}/{path}",
            sha256,
            f"United Nations, World Population Prospects {revision}",
            "GPL 2 or later, as the R package wpp2010" if revision == 2010 else "CC BY 3.0 IGO",
        )
    return files


def local_files(revision: int, folder: str | Path | None) -> dict[str, Path]:
    """The files in ``folder``; without one, those of POPCUBE_DATA or of the download cache."""
    files = public_files(revision)
    if folder is None:
        return dict(zip(files, fetch(files.values()), strict=True))
    paths = {name: Path(folder) / Path(file.path).name for name, file in files.items()}
    if missing := [path.name for path in paths.values() if not path.is_file()]:
        raise InputError(
            f"the folder lacks {listing(missing)}",
            file=folder,
            fix=f"Name the data folder of the R package wpp{revision}, or leave it out to "
            "download it",
        )
    return paths


@cache
def read_table(path: Path) -> pd.DataFrame:
    """One file's rows for all countries."""
    if path.suffix == ".rda":
        return _converted(path)
    return pd.read_csv(path, sep="\t").rename(columns={"country": "name"})


def _converted(path: Path) -> pd.DataFrame:
    """R's format takes seconds to read, so a copy in Parquet is kept with the downloads."""
    copy = cache_folder() / "converted" / f"{fingerprint(path)['sha256']}.parquet"
    with contextlib.suppress(OSError, ValueError):  # a missing or damaged copy is made again
        return pd.read_parquet(copy, page_checksum_verification=True)

    import rdata

    with progress.task("Reading the UN's figures for the first time"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Missing constructor")  # a data.table is a data frame
        [table] = rdata.read_rda(path).values()
    table = table.rename(columns=str).astype({"country_code": int, "year": int})
    with contextlib.suppress(OSError, InputError):  # a cache that cannot be written only costs time
        copy.parent.mkdir(parents=True, exist_ok=True)
        with replacing_file(copy) as aside:
            table.to_parquet(aside, index=False, write_page_checksum=True)
    return table
