"""Typed tables to the stored cohort: who is analysed, with their recalls, covariates and outcomes.

The modules here run the stages; each folder holds one subject.
"""
