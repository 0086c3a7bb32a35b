"""People per cell, as a Cloud Optimized GeoTIFF."""

from typing import Any

import numpy as np

from popcube.exports.output import Format, Output
from popcube.store.room import muted_if_short_of_room


def write(content: tuple[Any, Any, list[str]], output: Output) -> None:
    """The content is a grid, its blocks of values, and the bands' names."""
    import rasterio

    from popcube.geo.rasters import write_cog

    grid, blocks, bands = content
    tags = {"TIFFTAG_DOCUMENTNAME": output.about.title, "UNITS": "people per cell"}
    tags["TIFFTAG_IMAGEDESCRIPTION"] = output.about.text
    sums = np.zeros(len(bands))

    def summed(block: Any) -> Any:
        sums[:] += block[1].sum((1, 2), float)
        return block

    with muted_if_short_of_room(output.path.parent):
        write_cog(output.path, grid, map(summed, blocks), bands=bands, tags=tags)
        # GDAL passes over tiles that it could not write.
        with rasterio.open(output.path) as file:
            tiles = (file.read(window=window) for _, window in file.block_windows())
            if not np.allclose(sum(tile.sum((1, 2), float) for tile in tiles), sums, 1e-6):
                raise OSError(f"{output.path.name} lacks people who were written to it")


FORMATS = dict.fromkeys([".tif", ".tiff"], Format("Cloud Optimized GeoTIFF", "raster", write))
