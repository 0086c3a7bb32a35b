"""Judge a census: indices of its ages, sexes and growth, and the faults that they show."""
