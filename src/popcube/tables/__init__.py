"""Read census tables as offices publish them. docs/reading.md describes what is understood.

A table passes through these stages:

    files, grid, formats    any file becomes a grid of text cells
    guess, recipe           what neither the user nor the format says is guessed, as a recipe
    follow                  the recipe is followed, from the grid to labelled counts
    areas                   totals, parents and groupings are told from the areas, and checked
    assembly                the counts become a cube, or a table of controls

Other packages enter through ``cubes``, and through ``side_tables`` for tables of rates and weights.
"""
