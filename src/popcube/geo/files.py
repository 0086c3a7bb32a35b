"""Read a layer from any file: inside archives, in any encoding, and with its features' own ids."""

import json
import re
import warnings as python_warnings
import zipfile
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import orjson
import pandas as pd
import pyogrio
from pyogrio.errors import DataLayerError, DataSourceError

from popcube.errors import InputError, choose_from, listing
from popcube.plain_words import Explained

ID_COLUMN = "popcube_id_column"  # the key in a layer's attrs that names its column of feature ids
_AT_ONCE = 100_000  # features
_LAYER_ENDINGS = (".shp", ".gpkg", ".geojson", ".fgb", ".kml", ".gml", ".tab", ".gdb/gdb")
_KML_DISPLAY = ("timestamp", "begin", "end", "altitudeMode", "tessellate", "extrude", "visibility")
_KML_OPTIONAL = ("id", "Name", "description", "drawOrder", "icon")


def option_named(name: str) -> str:
    """An option as both Python and the command line spell it.

    >>> option_named("onto_crs")
    'the option `onto_crs` (--onto-crs)'
    """
    return f"the option `{name}` (--{name.replace('_', '-')})"


def read_layer(path: Path, layer: str | None, prefix: str, warnings: list[str]) -> Any:
    """The features of a file as it holds them. Its options' names begin with ``prefix``."""
    if not path.exists():
        raise InputError("there is no such file", fix="Check the path")
    try:
        if path.suffix.lower() in (".parquet", ".geoparquet"):
            return gpd.read_parquet(path)
        with python_warnings.catch_warnings():
            # GDAL's remarks on ring order and the like: the shapes are checked afterwards.
            python_warnings.simplefilter("ignore", RuntimeWarning)
            return _features(*_chosen_layer(path, layer, prefix), warnings)
    except InputError:
        raise
    except UnicodeDecodeError:
        fix = "Save it as UTF-8; for a Shapefile, name its true encoding in its .cpg file"
        raise InputError("its text is not in the encoding that it should be", fix=fix) from None
    except (DataSourceError, DataLayerError, ValueError, IndexError, zipfile.BadZipFile) as error:
        reason = str(error).split(";")[0].splitlines()[0].rstrip(".")
        raise InputError(
            f"this cannot be read as a map layer ({reason})",
            fix="Give a whole GeoPackage, GeoJSON, Shapefile, FlatGeobuf, KML or GeoParquet file",
        ) from None


def archived(path: Path, endings: Sequence[str]) -> list[str]:
    """GDAL's paths to the files with these endings in a zip archive, in any of its folders."""
    if path.suffix.lower() not in (".zip", ".kmz") or not path.is_file():
        return []
    with zipfile.ZipFile(path) as archive:
        names = [name for name in archive.namelist() if name.lower().endswith(tuple(endings))]
    kept = [name for name in names if not re.search(r"(^|/)(__MACOSX/|\._)", name)]
    return [f"/vsizip/{{{path.absolute()}}}/{name.removesuffix('/gdb')}" for name in kept]


class SeveralLayersError(InputError):
    """A file holds several ``layers``, and none was chosen."""

    layers: Sequence[str] = ()


def _chosen_layer(path: Path, layer: str | None, prefix: str) -> tuple[str, str | None]:
    """The dataset that holds the layer, and the layer's name there."""
    datasets = archived(path, _LAYER_ENDINGS) or [str(path)]
    found = [(each, name) for each in datasets for name, kind in pyogrio.list_layers(each) if kind]
    names = [name for _, name in found]
    if len(set(names)) < len(names):
        names = [f"{each.partition('}/')[2]}:{name}" for each, name in found]
    if layer is None and len(found) > 1:
        fix = f"Name one with {option_named(prefix + 'layer')}: {listing(names, most=25)}"
        error = SeveralLayersError("the file holds several layers", fix=fix)
        error.layers = names
        raise error
    if layer is not None and layer not in names:
        raise InputError(f"there is no layer {layer!r}", fix=choose_from(layer, names))
    return found[names.index(layer) if layer else 0] if found else (datasets[0], None)


def _features(dataset: str, layer: str | None, warnings: list[str]) -> Any:
    info = pyogrio.read_info(dataset, layer=layer)
    options = {"layer": layer, "on_invalid": "fix", "fid_as_index": True}
    if info["driver"] == "ESRI Shapefile":
        features = _shapefile(dataset, options, warnings)
    elif info["driver"] == "GPKG" and info["features"] > _AT_ONCE:
        # Read at once, the shapes would be held twice: as the file's bytes, and as objects.
        read = partial(pyogrio.read_dataframe, dataset, max_features=_AT_ONCE, **options)
        features = pd.concat([read(skip_features=n) for n in range(0, info["features"], _AT_ONCE)])
    else:
        features = pyogrio.read_dataframe(dataset, **options)
    if info["driver"] == "LIBKML":
        empty = [name for name in _KML_OPTIONAL if name in features and features[name].isna().all()]
        features = features.drop(columns=[*_KML_DISPLAY, *empty], errors="ignore")
    name, ids = info["fid_column"], features.index.to_numpy()
    if info["driver"] == "GeoJSON":
        name, ids = _geojson_ids(dataset, features)
    features = features.reset_index(drop=True)
    if name and name not in features:
        features[name] = ids
        features.attrs[ID_COLUMN] = name
    return features


def _shapefile(dataset: str, options: dict[str, Any], warnings: list[str]) -> Any:
    """Text that is valid UTF-8 is UTF-8, whatever the .cpg file says: it never is so by chance."""
    for encoding in ("UTF-8", None):
        try:
            return pyogrio.read_dataframe(dataset, encoding=encoding, **options)
        except UnicodeDecodeError:
            continue
    text = "The Shapefile's text is not the UTF-8 that it claims: Windows-1252 is assumed."
    warnings.append(Explained(text, weight="technical"))
    return pyogrio.read_dataframe(dataset, encoding="CP1252", **options)


def _geojson_ids(dataset: str, features: pd.DataFrame) -> tuple[str, Any]:
    """GDAL numbers features that have no id, or a repeated one, so the file itself is asked."""
    numbered = (features.index == np.arange(len(features))).all()
    if not Path(dataset).is_file():
        return "" if numbered else "id", features.index.to_numpy()
    if numbered and not _first_has_id(Path(dataset)):
        return "", None
    document = orjson.loads(Path(dataset).read_bytes().removeprefix(b"\xef\xbb\xbf"))
    ids = pd.Series([each.get("id") for each in document.get("features", [document])], dtype=object)
    if len(ids) != len(features) or ids.isna().all():
        return "", None
    ids = ids.convert_dtypes()
    taken = "id" in features and features["id"].astype(str).tolist() != ids.astype(str).tolist()
    return "feature_id" if taken else "id", ids.array


def _first_has_id(path: Path) -> bool:
    with path.open("rb") as file:
        head = file.read(1 << 22).decode("utf-8", errors="replace")
    start = re.search(r'"features"\s*:\s*\[\s*', head)
    try:
        return "id" in json.JSONDecoder().raw_decode(head, start.end() if start else 0)[0]
    except ValueError:  # the first feature is longer than what was read
        return True
