"""Any one stock: conditioning on its own catches and surveys, and trials of rules on the result.

`inputs` reads and checks the data and the `priors`, and makes a `model.Assessment`. `conditioning` draws its
posterior, `projection` runs a rule on each draw, and `results` puts the two together.
"""

from whaletrials.onestock.conditioning import presses_on_prior
from whaletrials.onestock.inputs import assessment
from whaletrials.onestock.projection import are_constant
from whaletrials.onestock.results import check, run
from whaletrials.onestock.tables import yours_or_the_example
from whaletrials.onestock.trend import trend

__all__ = [
    "are_constant",
    "assessment",
    "check",
    "presses_on_prior",
    "run",
    "trend",
    "yours_or_the_example",
]
