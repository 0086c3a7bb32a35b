"""What planners read from a cube: ratios, school ages and needs."""
