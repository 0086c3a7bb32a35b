"""The recipe: all that must be known to read a table, and its forms for people."""
