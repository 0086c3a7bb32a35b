"""Paint a level's polygons, and a legend, as images."""

import io
from collections.abc import Iterator, Sequence
from functools import cache
from importlib.util import find_spec
from itertools import chain
from pathlib import Path
from textwrap import wrap
from typing import NamedTuple

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from popcube.geo.shapes import HALF_EQUATOR
from popcube.geo.tiles import latitudes
from popcube.service.box_index import Box
from popcube.service.layers import FeatureLayer

OUTLINE = "#8a939b"
_OUTLINED_FROM = 16  # pixels each way; an outline would hide much of a smaller area's colour
_LINE, _SWATCH, _MARGIN = 20, 24, 6  # pixels of the legend


class Canvas(NamedTuple):
    """The longitudes and latitudes of an image's pixels, from its lower left corner.

    It has one more row and column than the image, so that outlines run on from tile to tile.
    """

    across: np.ndarray
    up: np.ndarray


def canvas_of(box: Box, width: int, height: int, *, mercator: bool) -> Canvas:
    """The pixels of a box in degrees, or in metres of Web Mercator.

    >>> canvas_of((30, 0, 34, 1), 2, 1, mercator=False)
    Canvas(across=array([31., 33., 35.]), up=array([0.5, 1.5]))
    """
    west, south, east, north = box
    x = west + (np.arange(width + 1) + 0.5) * (east - west) / width
    y = south + (np.arange(height + 1) + 0.5) * (north - south) / height
    if mercator:
        return Canvas(180 * x / HALF_EQUATOR, latitudes((0.5 - y / HALF_EQUATOR / 2).clip(-9, 9)))
    return Canvas(x, y)


def features_under(layer: FeatureLayer, canvas: Canvas) -> np.ndarray:
    """The position in ``layer`` of the feature under each pixel's centre, or -1."""
    from popcube.kernels.scanlines import mark_polygons

    under = np.full((len(canvas.up), len(canvas.across)), -1, np.int32)
    for turn in (-360, 0, 360):  # a map may run on past the 180th meridian
        across = canvas.across + turn
        if across[0] > 180 or across[-1] < -180:
            continue
        rows = layer.near((across[0], canvas.up[0], across[-1], canvas.up[-1]))
        if len(rows):
            mark_polygons(
                layer.encoded(), layer.offsets, layer.boxes, rows, across, canvas.up, under
            )
    return under


def paint(
    layer: FeatureLayer,
    canvas: Canvas,
    under: np.ndarray,
    classes: np.ndarray,
    colours: Sequence[str],
) -> Image.Image:
    """Fill each feature with the colour of its class, and part the larger ones by lines."""
    own, right, above = under[:-1, :-1], under[:-1, 1:], under[1:, :-1]
    clear, line = len(colours), len(colours) + 1
    pixels = np.where(own < 0, clear, classes[own]).astype(np.uint8)
    y, x = np.nonzero((own >= 0) & ((own != right) & (right >= 0) | (own != above) & (above >= 0)))
    west, south, east, north = layer.boxes[:, own[y, x]]
    is_large = (east - west >= _OUTLINED_FROM * np.diff(canvas.across)[x]) & (
        north - south >= _OUTLINED_FROM * np.diff(canvas.up)[y]
    )
    pixels[y[is_large], x[is_large]] = line
    image = Image.fromarray(pixels[::-1])
    image.putpalette(bytes.fromhex("".join([*colours, "#ffffff", OUTLINE]).replace("#", "")))
    image.info["transparency"] = clear
    return image


def legend(title: str, colours: Sequence[str], labels: Sequence[str]) -> Image.Image:
    """A title, and a line for each class."""
    heading = [line for part in title.splitlines() for line in wrap(part, 36)]
    font, beside = _font(), 2 * _MARGIN + _SWATCH
    lines = [(_MARGIN, text) for text in heading] + [(beside, text) for text in labels]
    width = max(left + int(font.getlength(text)) for left, text in lines) + _MARGIN
    image = Image.new("RGBA", (width, _LINE * len(lines) + 2 * _MARGIN), "white")
    pen = ImageDraw.Draw(image)
    for number, (left, text) in enumerate(lines):
        top = _MARGIN + number * _LINE
        pen.text((left, top + _LINE // 2), text, fill="#1c2329", font=font, anchor="lm")
        if number >= len(heading):
            swatch = (_MARGIN, top + 2, _MARGIN + _SWATCH, top + _LINE - 2)
            pen.rectangle(swatch, fill=colours[number - len(heading)], outline=OUTLINE)
    return image


def stacked(images: Iterator[Image.Image], background: tuple[int, ...]) -> Image.Image:
    """Images of one size, each over the one before, on a colour."""
    first = next(images)
    stack = Image.new("RGBA", first.size, background)
    for image in chain([first], images):
        stack.alpha_composite(image.convert("RGBA"))
    return stack


def encoded(image: Image.Image, media_type: str = "image/png") -> bytes:
    file = io.BytesIO()
    if media_type == "image/jpeg":
        image.convert("RGB").save(file, "JPEG", quality=95, subsampling=0)
    else:
        image.save(file, "PNG", compress_level=3)
    return file.getvalue()


@cache
def _font() -> ImageFont.FreeTypeFont:
    """Matplotlib's, which has many alphabets; found without the cost of importing Matplotlib."""
    package = find_spec("matplotlib")
    assert package and package.origin
    return ImageFont.truetype(Path(package.origin).parent / "mpl-data/fonts/ttf/DejaVuSans.ttf", 12)
