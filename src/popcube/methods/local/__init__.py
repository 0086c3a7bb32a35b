"""What planners know and a trend does not: special populations, limits and planned additions."""
