"""Direct inversion of the misclassification, which Zhao and Wang compare SIMFEX with."""

from collections.abc import Iterator

from simfex_kernel.correction.corrector import Inversion
from simfex_kernel.declared import MethodUse
from simfex_kernel.methods.matrix import MatrixMethod


class DirectInversion(MatrixMethod):
    title = "direct inversion"

    @classmethod
    def describe(cls, use: MethodUse) -> Iterator[str]:
        yield "Direct-inversion estimates inverted the misclassification of the category means."

    def choose_corrector(self) -> Inversion:
        return Inversion.choose(self.comparison, self.mixing.pi, self.mixing.p)
