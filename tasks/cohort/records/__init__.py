"""Outcomes from health records: diagnoses, follow-up and events."""
