"""Abundance from photo-identification histories: the Sakhalin model of Cooke et al. (2019).

The modules, in the order in which data pass through them:

    stages                 the stages of a whale's life, and the moves between them
    catalogue, reader      what is known of each whale, and how a user's tables give it
    cases, design, rates   from a case to its parameters, and from those to chances
    kernels, likelihood    the hidden Markov model, and its exact gradient
    fit, estimates         the best parameters, and the numbers of whales that they imply
    residuals              the check of fit
    assessment             fitting several cases, and choosing among them
    synthetic, recovery    simulated catalogues, and how well the fits recover their truth
"""

from whaletrials.studies.gray.photo_id.assessment import assess, check, strike_command, with_classes
from whaletrials.studies.gray.photo_id.cases import read_cases
from whaletrials.studies.gray.photo_id.reader import read_catalogue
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
