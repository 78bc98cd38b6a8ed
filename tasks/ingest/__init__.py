"""From extracts as they come to the cohort that is analysed."""
