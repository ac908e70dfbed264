"""North Atlantic minke whales: the trials of IWC (2016), Annex D, Appendix 4.

`Implementation(Conditioning(read_trials("NM01-1"), read_data(), replicates=100)).run()`
"""

from whaletrials.studies.atlantic_minke.checks import statements
from whaletrials.studies.atlantic_minke.specification import Readings, read_trials
from whaletrials.studies.atlantic_minke.study import Conditioning, Implementation
from whaletrials.studies.atlantic_minke.tables import read_data
from whaletrials.studies.atlantic_minke.variants import describe

__all__ = [
    "Conditioning",
    "Implementation",
    "Readings",
    "describe",
    "read_data",
    "read_trials",
    "statements",
]
