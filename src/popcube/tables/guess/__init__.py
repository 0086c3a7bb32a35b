"""Propose the parts of a recipe that neither the user nor the format gives."""
