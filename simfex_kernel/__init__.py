"""The numerical kernel of simfex: arrays in, frozen dataclasses out.

Only the names exported here are public. The modules behind them may change in any release.
"""

from simfex_kernel.arithmetic.choices import FASTER
from simfex_kernel.correction import Correction, correct
from simfex_kernel.replaceable import REPLACEMENTS

__all__ = ["Correction", "correct"]

REPLACEMENTS.update(FASTER)  # without this line the kernel runs on its plain formulas alone
