"""Boundaries, the join to polygons, apportionment and layer files."""
