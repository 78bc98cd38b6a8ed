"""The numerical kernel of simfex: arrays in, frozen dataclasses out.

Only the names exported here are public. The modules behind them may change in any release.
"""

from simfex_kernel.correction import Correction, correct

__all__ = ["Correction", "correct"]
