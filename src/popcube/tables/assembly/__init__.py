"""Labelled counts as a cube, or as a tidy table of controls."""
