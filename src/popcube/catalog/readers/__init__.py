"""Readers that catalogs name, as ``module-function``: all that is particular to one source."""
