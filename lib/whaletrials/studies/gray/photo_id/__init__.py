"""Abundance from photo-identification histories: the Sakhalin model of Cooke et al. (2019)."""

from whaletrials.studies.gray.photo_id.assessment import assess, check, strike_command, with_classes
from whaletrials.studies.gray.photo_id.catalogue import read_catalogue
from whaletrials.studies.gray.photo_id.design import read_cases
from whaletrials.studies.gray.photo_id.recovery import with_recovery
from whaletrials.studies.gray.photo_id.synthetic import synthetic_catalogue

__all__ = [
    "assess",
    "check",
    "read_cases",
    "read_catalogue",
    "strike_command",
    "synthetic_catalogue",
    "with_classes",
    "with_recovery",
]
