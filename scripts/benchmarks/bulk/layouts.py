"""Chunk shapes, shards and codecs: the cost of writing, and of the two usual ways to read."""

import shutil
from dataclasses import replace
from functools import partial
from unittest import mock

import numpy as np

import popcube
from bulk import cases
from bulk.measure import Settings, best, heading, megabytes, require
from popcube.cube.schema import DIMS
from popcube.store import metadata, reader
from popcube.store.layout import Layout, grid, layout_of

CHUNKS = [(4096, 1), (2048, 2), (1024, 4), (512, 8), (128, 31), (256, 4), (4096, 4), (4096, 31)]


def compare(settings: Settings) -> None:
    heading(f"Layouts, {cases.described(settings.areas, settings.per_parent)}; * is in use")
    census, controls = cases.generate(settings.areas, settings.per_parent)
    cube = popcube.project(
        census, method="logistic", years=cases.YEARS, controls=controls
    ).compute()
    values, path = cube["population"].values, settings.folder / "layout.zarr"
    used = layout_of(DIMS, values.shape)
    candidates = [_cut(used, *chunk) for chunk in CHUNKS]
    candidates += [used, replace(used, compressor="zstd"), replace(used, sharded=not used.sharded)]
    clear = partial(shutil.rmtree, path, ignore_errors=True)
    print("    areas x years  codec  shards  files     MB  write s  one year s  one area s  all s")
    for layout in dict.fromkeys(candidates):

        def chosen(dims, shape, arriving, layout=layout):
            return layout if dims == DIMS else layout_of(dims, shape, arriving)

        with mock.patch.object(metadata, "layout_of", chosen):
            write = best(partial(popcube.save_cube, cube, path), settings.repeats, clear)
        with mock.patch.object(reader, "layout_of", partial(chosen, arriving=None)):
            stored, reads = popcube.open_cube(path)["population"], []
        for part in (np.s_[..., 15], np.s_[len(values) // 2], np.s_[:]):
            require(np.array_equal(stored[part], values[part]), "what is read is what was written")
            reads.append(best(stored[part].compute, settings.repeats).wall)
        files = sum(file.is_file() for file in (path / "population/c").rglob("*"))
        print(
            f"  {'*' if layout == used else ' '} {layout.chunk[0]:5} x {layout.chunk[3]:<5}"
            f"  {layout.compressor:5}  {'yes' if layout.sharded else 'no':6}  {files:5}"
            f"  {megabytes(path / 'population'):5.0f}  {write.wall:7.2f}"
            f"  {reads[0]:10.3f}  {reads[1]:10.3f}  {reads[2]:5.2f}",
            flush=True,
        )


def _cut(used: Layout, areas: int, years: int) -> Layout:
    chunk = (areas, *used.chunk[1:3], years)
    counts = grid((*used.block[:3], len(cases.YEARS) + 1), chunk)
    return replace(
        used, chunk=chunk, block=tuple(n * size for n, size in zip(counts, chunk, strict=True))
    )
