"""Write a run's layers and tables from cubes in memory."""

from popcube.exports import layers
from popcube.summary.dataset import levels_of


def write_run_layers(cubes, boundaries, folder, **options):
    stores = {name: f"scenarios/{name}/cube.zarr" for name in list(cubes)[1:]}
    scenarios = {name: levels_of(cube) for name, cube in cubes.items()}
    return layers.write_run_layers(scenarios, boundaries, folder, stores=stores, **options)
