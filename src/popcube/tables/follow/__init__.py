"""Follow a recipe, from the grid to labelled counts."""
