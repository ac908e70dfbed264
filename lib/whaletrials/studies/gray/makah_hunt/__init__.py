"""The Makah hunt as adopted in 2024, on the counts since the trials of 2012. The trials are our own.

The rule is 50 CFR 216.112 to 216.115, and the model is that of the package `pcfg`.
"""

from whaletrials.studies.gray.makah_hunt.study import SETTINGS, read_study

__all__ = ["SETTINGS", "read_study"]
