"""Warn of results that cannot be right. They are judged last, on the finished cube."""
