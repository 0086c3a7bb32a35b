"""The cohort component method."""
