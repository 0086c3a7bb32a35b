"""The modes of benchmark.py."""
