"""The DAG, the command line and schedules."""
