"""Tell the areas from the totals, parents and groupings listed among them."""
