"""Any one stock: conditioning on its own catches and surveys, and trials of rules on the result."""

from whaletrials.onestock.inputs import assessment, yours_or_the_example
from whaletrials.onestock.results import are_constant, check, presses_on_prior, run
from whaletrials.trials.evidence import trend

__all__ = [
    "are_constant",
    "assessment",
    "check",
    "presses_on_prior",
    "run",
    "trend",
    "yours_or_the_example",
]
