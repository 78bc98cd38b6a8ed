"""The cohort as it is kept under work/."""
