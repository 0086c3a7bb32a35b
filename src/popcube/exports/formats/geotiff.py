"""People per cell, as a Cloud Optimized GeoTIFF."""

from typing import Any

from popcube.exports.output import Format, Output


def write(content: tuple[Any, Any, list[str]], output: Output) -> None:
    """The content is a grid, its blocks of values, and the bands' names."""
    from popcube.geo.rasters import write_cog

    grid, blocks, bands = content
    tags = {"TIFFTAG_DOCUMENTNAME": output.about.title, "UNITS": "people per cell"}
    tags["TIFFTAG_IMAGEDESCRIPTION"] = output.about.text
    write_cog(output.path, grid, blocks, bands=bands, tags=tags)


FORMATS = dict.fromkeys([".tif", ".tiff"], Format("Cloud Optimized GeoTIFF", "raster", write))
