"""HIV and its interventions, as a layer over the cohort component step."""
