"""Which intakes a study needs, and their values on each recall."""
