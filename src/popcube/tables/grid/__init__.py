"""Stage 1: any file as a grid of text cells."""
