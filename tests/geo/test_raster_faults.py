"""Rasters with fill values that they do not declare, and rasters that ask for too much work."""

import numpy as np
import pytest
import rasterio
from maps import squares, tiny_cube, write_surface

from popcube.errors import InputError
from popcube.geo.boundaries import link
from popcube.geo.fill_values import fill_values

CUBE = tiny_cube({"A": 1000, "B": 2000, "C": 4000})


@pytest.mark.parametrize(
    ("cells", "fills"),
    [
        ([2.5, 40, 65535], [65535]),
        ([2.5, 40, 65534, 65535], [65534, 65535]),
        ([1, 7, 255], [255]),
        ([3, 900, 1.7e19], [1.7e19]),
        ([5, 7000, 31000, *[9999] * 40], [9999]),
        ([5, 7000, 9999, 31000], []),
        ([*range(1, 256)], []),
        ([255] * 50, []),
        ([0.01, 3, 80000], []),
        ([], []),
    ],
)
def test_fill_values(cells, fills):
    assert list(fill_values([np.array(cells, float)])) == fills


@pytest.mark.parametrize(
    ("width", "height", "cause"),
    [(10**6, 10**6, "shapes cover 1,000,000,000,000 cells"), (10**8, 1, "outline crosses")],
)
def test_a_small_file_that_claims_too_many_cells(tmp_path, width, height, cause):
    (tmp_path / "a.vrt").write_text(
        f'<VRTDataset rasterXSize="{width}" rasterYSize="{height}"><SRS>EPSG:4326</SRS>'
        f"<GeoTransform>0, {3 / width}, 0, 1, 0, {-1 / height}</GeoTransform>"
        '<VRTRasterBand dataType="Byte" band="1"/></VRTDataset>'
    )
    with pytest.raises(InputError, match=rf"a\.vrt: .*{cause}"):
        link(CUBE, squares(CUBE), surface=tmp_path / "a.vrt")


def test_a_raster_stored_as_one_vast_strip(tmp_path):
    layout = 30_000, 30_000, 1, "EPSG:4326", rasterio.Affine(1e-4, 0, 0, 0, -1e-4, 2), "float32"
    packing = {"blockysize": 30_000, "compress": "deflate", "sparse_ok": True}
    rasterio.open(tmp_path / "a.tif", "w", "GTiff", *layout, **packing).close()
    with pytest.raises(InputError, match="pieces of 3,433 MB"):
        link(CUBE, squares(CUBE), surface=tmp_path / "a.tif")


def test_shapes_far_larger_than_a_fine_raster_count_only_its_cells(tmp_path):
    speck = write_surface(tmp_path / "a.tif", np.ones((9, 9)), (0.5, 0.5, 0.5000001, 0.5000001))
    assert "inside it: A." in " ".join(link(CUBE, squares(CUBE), surface=speck).warnings)
