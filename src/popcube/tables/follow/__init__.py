"""Stage 3: follow a recipe, from the grid to labelled counts."""
