"""Catalogs: the TOML spec, its sources and the pipeline that runs it."""
