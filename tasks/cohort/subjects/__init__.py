"""Who is analysed, with their covariates, plain outcomes and survey design."""
