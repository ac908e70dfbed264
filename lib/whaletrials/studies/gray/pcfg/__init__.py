"""The two-stock model of the Pacific Coast Feeding Group (IWC 2013, Annex E, Appendix 2)."""

from whaletrials.studies.gray.pcfg.inputs import read_inputs
from whaletrials.studies.gray.pcfg.performance import STATISTICS
from whaletrials.studies.gray.pcfg.review import as_published, compare, compare_settings, screening
from whaletrials.studies.gray.pcfg.run import check, hunt_plans, run_cases
from whaletrials.studies.gray.pcfg.trials import (
    Settings,
    corrected_surveys,
    read_trials,
    read_variants,
)

__all__ = [
    "STATISTICS", "Settings", "as_published", "check", "compare", "compare_settings", "corrected_surveys",
    "hunt_plans", "read_inputs", "read_trials", "read_variants", "run_cases", "screening",
]  # fmt: skip
