"""Prepare a census: fill its gaps, smooth its ages, and carry it onto other boundaries."""
