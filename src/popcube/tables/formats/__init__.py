"""Formats that declare their own structure, which is then read and not guessed."""
