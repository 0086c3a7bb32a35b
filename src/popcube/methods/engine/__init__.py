"""Form a lazy cube, block by block, from area totals, an age structure and controls."""
