"""Error measures, backtests and prediction intervals."""
