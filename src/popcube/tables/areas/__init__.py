"""Stage 4: tell the areas from the totals, parents and groupings listed among them."""
