"""The Bayesian cohort component model of Alexander and Alkema; docs/bayes.md describes it."""
