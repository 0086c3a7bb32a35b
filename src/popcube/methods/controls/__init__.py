"""Controls: the figures that the areas of some level must sum to."""
