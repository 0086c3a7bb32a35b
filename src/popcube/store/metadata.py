"""How a cube's variables become Zarr arrays. Every choice is named, so no default can change it."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from popcube.errors import InputError
from popcube.store.layout import Layout, layout_of

if TYPE_CHECKING:
    import zarr

DOCUMENT = "zarr.json"
CHECKSUM = "popcube_checksum"  # of all chunks; by it a reader sees that a store was replaced
# Zarr has two ways to name chunks, `c/0/1` and `0.1`. An object store alternates between them.
NAMINGS = {"default": "/", "v2": "."}
BLOSC_LEVELS = {"lz4": 5, "zstd": 1}
# Readers would mask or rescale the values by these.
_DECODING = ("_FillValue", "missing_value", "scale_factor", "add_offset", "_Unsigned", "dtype")


@dataclass(frozen=True)
class StoredArray:
    """All that is needed to write a variable, apart from its values."""

    name: str
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    dtype: np.dtype  # object for text
    layout: Layout
    naming: str = "default"

    @property
    def fill(self) -> Any:
        """What other readers show for a lost chunk: never a count that could be true."""
        if self.dtype.kind == "u":
            return int(np.iinfo(self.dtype).max)
        return {"i": -1, "f": np.nan, "b": False, "O": ""}[self.dtype.kind]

    def key(self, place: tuple[int, ...]) -> str:
        """The name of the file at a place in the grid of files."""
        if self.naming == "default":
            return "/".join([self.name, "c", *map(str, place)])
        return f"{self.name}/{'.'.join(map(str, place)) or 0}"

    def create(self, files: dict[str, Any], attrs: Mapping[str, Any] | None = None) -> "zarr.Array":
        """This array, empty, in memory. What Zarr writes to it appears in ``files`` by key."""
        import zarr
        from zarr import codecs

        layout, text = self.layout, self.dtype.kind == "O"
        level = BLOSC_LEVELS[layout.compressor]
        blosc = {"cname": layout.compressor, "clevel": level, "shuffle": "bitshuffle"}
        compressor = codecs.ZstdCodec(level=1) if text else codecs.BloscCodec(**blosc)  # type: ignore[arg-type]
        return zarr.create_array(
            zarr.storage.MemoryStore(files),
            name=self.name,
            shape=self.shape,
            dimension_names=self.dims,
            dtype=str if text else self.dtype,
            fill_value=self.fill,
            chunks=layout.chunk,
            shards=layout.block if layout.sharded else None,
            filters=None,
            serializer=codecs.VLenUTF8Codec() if text else codecs.BytesCodec(endian="little"),
            compressors=[compressor, codecs.Crc32cCodec()],
            chunk_key_encoding={"name": self.naming, "separator": NAMINGS[self.naming]},  # type: ignore[arg-type]
            attributes=_plain(attrs or {}, f" of {self.name}"),
            zarr_format=3,
            config={"write_empty_chunks": True, "order": "C"},
        )


def storable(name: str, variable: xr.Variable, naming: str) -> tuple[StoredArray, xr.Variable]:
    """Describe a variable's array. Dates become numbers; every number keeps its own type."""
    place = f"variable {name}"
    if name != name.strip(". ") or name in ("", DOCUMENT) or set(name) & set('/\\:*?"<>|'):
        raise InputError("this cannot name a folder", place=place, fix="Rename the variable")
    for attr in set(_DECODING) & set(variable.attrs):
        raise InputError(
            f"the attribute {attr} would change the values as they are read",
            place=place,
            fix="Remove it",
        )
    variable = variable.to_base_variable()
    variable.encoding = {}
    kind = getattr(variable.dtype, "kind", "O")
    if kind == "M":
        variable = xr.coders.CFDatetimeCoder().encode(variable.compute())
    elif kind in "OUT":
        text = np.asarray(variable.values, dtype=object)
        if pd.api.types.infer_dtype(text.ravel(), skipna=False) not in ("string", "empty"):
            raise InputError("not every label is text", place=place, fix="Fill the gaps with text")
        variable = xr.Variable(variable.dims, text, variable.attrs, fastpath=True)
    elif kind not in "iufb" or variable.dtype.itemsize > 8:
        raise InputError(
            f"the type {variable.dtype} cannot be stored",
            place=place,
            fix="Convert it to numbers, text or dates",
        )
    dims = tuple(map(str, variable.dims))
    arriving = [max(sizes) for sizes in variable.chunks] if variable.chunks else None
    layout = layout_of(dims, variable.shape, arriving)
    dtype = np.dtype(object) if kind in "OUT" else variable.dtype.newbyteorder("<")
    return StoredArray(name, dims, variable.shape, dtype, layout, naming), variable


def array_document(array: StoredArray, attrs: Mapping[str, Any]) -> dict[str, Any]:
    """An array's zarr.json."""
    files: dict[str, Any] = {}
    array.create(files, attrs)
    return json.loads(files[f"{array.name}/{DOCUMENT}"].to_bytes())


def root_document(attrs: Mapping[str, Any], arrays: Mapping[str, Any]) -> dict[str, Any]:
    """The store's zarr.json. It repeats the arrays' documents, so that no reader need list."""
    return {
        "zarr_format": 3,
        "node_type": "group",
        "attributes": _plain(attrs, ""),
        "consolidated_metadata": {"kind": "inline", "must_understand": False, "metadata": arrays},
    }


def arrays_of(root: Mapping[str, Any]) -> dict[str, Any]:
    """The arrays' documents in a root document."""
    return (root.get("consolidated_metadata") or {}).get("metadata", {})


def as_bytes(document: Mapping[str, Any]) -> bytes:
    """A document as it is stored."""
    return json.dumps(document).encode()


def _plain(attrs: Mapping[str, Any], owner: str) -> dict[str, Any]:
    plain = {}
    for name, value in attrs.items():
        try:
            plain[str(name)] = json.loads(json.dumps(value, allow_nan=False, default=_from_numpy))
        except (TypeError, ValueError) as error:
            raise InputError(
                f"it is not plain JSON ({error})",
                place=f"attribute {name}{owner}",
                fix="Use text, finite numbers, lists and dictionaries",
            ) from None
    return plain


def _from_numpy(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "iufbU":
        return value.tolist()
    raise TypeError(f"it holds a {type(value).__name__}")
