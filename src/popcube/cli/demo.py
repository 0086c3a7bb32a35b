"""``popcube demo``."""

from popcube.cli import run


def command(out: run.OutOption = None) -> None:
    """Project a fictional country, with no download."""
    run.run_and_say(["demo"], out, None)
