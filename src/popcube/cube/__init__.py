"""The cube: its schema, age groups, area hierarchy and Zarr store."""
