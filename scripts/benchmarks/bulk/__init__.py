"""The modes of projection.py."""
