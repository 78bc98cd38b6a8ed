"""The DAG, the command line and schedules. Only the names exported here are public."""

from simfex.flows.run import run_study
from simfex.schemas.errors import SimfexError

__all__ = ["SimfexError", "run_study"]
