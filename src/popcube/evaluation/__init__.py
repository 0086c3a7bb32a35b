"""Error measures, backtests, intervals and planning indicators."""
