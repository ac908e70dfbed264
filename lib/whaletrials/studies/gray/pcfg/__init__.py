"""The two-stock model of the Pacific Coast Feeding Group (IWC 2013, Annex E, Appendix 2)."""

from whaletrials.studies.gray.pcfg.inputs import read_inputs as read_inputs
from whaletrials.studies.gray.pcfg.performance import STATISTICS as STATISTICS
