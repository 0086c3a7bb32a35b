"""The automatic forecast: cohort change, carried on as far as such change has been seen to last."""
