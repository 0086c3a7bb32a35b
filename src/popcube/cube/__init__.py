"""The cube: its schema, ages, dates and levels, and the matching of area codes and names."""
