"""Cubes and runs on disk or at a URL: Zarr stores, their atomic replacement, and schedulers."""
