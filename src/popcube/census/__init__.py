"""Read census tables, fill their gaps, judge their quality and smooth them."""
