"""A cube as one labelled Dataset on (area, year): every output is a selection of it."""
