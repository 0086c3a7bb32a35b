"""Polygons: reading them, linking them to areas, and sharing people out over them."""
