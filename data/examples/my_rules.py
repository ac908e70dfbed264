"""An example: whaletrials report stock_trials -p rule=data/examples/my_rules.py:cautious"""

from whaletrials import Observed


def cautious(observed: Observed, *, rate: float = 0.005) -> float:
    """A fixed share of the lowest of the last three estimates."""
    return rate * min(observed.estimates[-3:], default=0.0)
