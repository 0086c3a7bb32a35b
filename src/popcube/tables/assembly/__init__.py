"""Stage 5: labelled counts as a cube, or as a tidy table of controls."""
