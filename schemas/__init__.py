"""The study file's model, table schemas and errors."""
