"""The cube service: OGC API Features, tiles, slices and the map page."""
