"""Everything that the registered classes declare, gathered."""

from collections.abc import Iterable

from simfex_kernel.declared import Declared, FurtherTable
from simfex_kernel.intake import INTAKE_MODELS
from simfex_kernel.methods import METHODS
from simfex_kernel.outcomes import REGRESSIONS
from simfex_kernel.variance import VARIANCES

REGISTERED: list[type[Declared]] = [
    *METHODS.values(),
    *INTAKE_MODELS.values(),
    *(regression.model for regression in REGRESSIONS.values()),
    *VARIANCES.values(),
]


def _tables(classes: Iterable[type[Declared]]) -> list[FurtherTable]:
    return list(dict.fromkeys(table for declared in classes for table in declared.tables))


METHOD_TABLES = _tables(METHODS.values())
INTAKE_TABLES = _tables(INTAKE_MODELS.values())
