"""Monte Carlo studies of the estimators on synthetic cohorts."""
