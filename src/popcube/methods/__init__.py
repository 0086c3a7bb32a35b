"""Projection methods: a cube in, a lazy cube out."""
