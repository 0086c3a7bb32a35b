"""Methods that carry past change forward: shares, extrapolation and Hamilton-Perry."""
