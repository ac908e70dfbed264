"""The two-stock model of the Pacific Coast Feeding Group (IWC 2013, Annex E, Appendix 2)."""

from whaletrials.studies.gray.pcfg.released import *  # noqa: F403
