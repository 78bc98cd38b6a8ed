"""All four steps of an exposure in one task, so that a large screen reads and models it once, not four times."""

from simfex.tasks.screen.describe import described_covariates, save_description
from simfex.tasks.screen.diagnose import CovariateChecks, save_diagnostics
from simfex.tasks.screen.error_models import save_error_model
from simfex.tasks.screen.fit_pairs import BlockOutcomes, save_pairs
from simfex.tasks.screen.plan import Block
from simfex.tasks.screen.samples import CohortData


def screen_exposures(block: Block) -> None:
    data = CohortData(block)
    regressions, covariates = CovariateChecks(block.study.disclosure), described_covariates(data)
    outcomes = BlockOutcomes(data)
    for job in block.jobs:
        loaded = data.load(job)
        if len(save_error_model(loaded)["starts"]):  # later fits begin at those solutions, as in separate steps
            loaded = data.load(job)
        save_diagnostics(loaded, regressions)
        save_description(loaded, covariates)
        save_pairs(loaded, outcomes)
        del loaded  # frees its arrays before the next exposure's are made
