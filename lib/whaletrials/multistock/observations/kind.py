"""What every kind of observation must do: predict itself, score the prediction, and be redrawn."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from whaletrials.fitting.local import Local
from whaletrials.multistock.past import Past
from whaletrials.numerics.kernel import Array

TINY = 1e-300  # Added to a divisor that may be zero.
LITTLE_WEIGHT = 0.05  # The least at which the IWC has run its fin whale ages.


def labelled(dims: str, values: Array, long_name: str) -> xr.Variable:
    """A variable of a result.

    Args:
        dims: the names of its axes, with spaces between them.
        values: the array.
        long_name: what it is, as a plot would label it.
    """
    return xr.Variable(dims.split(), values, {"long_name": long_name})


def residual_table(
    series: Sequence[str], kind: str, year: Array, residual: Array, sd: Array | float
) -> pd.DataFrame:
    """Residuals as the check of fit takes them, with a row for each observation.

    Args:
        series: the name of the series that it belongs to, such as "surveys of Bay".
        kind: of data, as `check_fit` names them.
        year: when it was made.
        residual: observed less predicted, on the scale of the likelihood.
        sd: the standard deviation that the residual should have.
    """
    columns = {"series": series, "kind": kind, "year": year, "residual": residual, "sd": sd}
    return pd.DataFrame(columns)


@dataclass(frozen=True, eq=False, kw_only=True)
class Observations(ABC):
    """One kind of data. Its term in the objective is twice its negative log-likelihood.

    A `Past` is the model's history in several lanes, each with its own values of the parameters.

    Attributes:
        name: of its term in the objective.
        process: the name of the random stream from which a bootstrap redraws it.
        weight: the factor on its term. With 0 it is not fitted.
    """

    name: str
    process: str = ""
    weight: float = 1.0

    def watch(self, past: Past) -> None:  # noqa: B027 (most kinds need nothing here)
        """Have the `past` record what `predict` needs. This is called once."""

    def prepare(self, past: Past) -> None:  # noqa: B027 (as above)
        """Set anything in the `past` that rests on the parameters. This is called before each run."""

    @abstractmethod
    def predict(self, past: Past) -> Array:
        """[prediction, lane]: what the model expects of these data, from a `past` that has been run."""

    @abstractmethod
    def local(self, predicted: Array, parameters: int) -> Local:
        """Its term, with the term's slopes and curvature, before weighting.

        Args:
            predicted: [prediction, lane]. The first lane is at a point, and each later one is a small
                step from it in one parameter, as `perturb` makes them.
            parameters: how many there are.
        """

    def redrawn(self, random: np.random.Generator, fitted: Array) -> Self:
        """The data of one bootstrap replicate. By default they are left as they are.

        Args:
            random: the replicate's stream for this `process`.
            fitted: [prediction], from the best fit.
        """
        return self

    @abstractmethod
    def residuals(self, past: Past) -> pd.DataFrame:
        """The `residual_table` of the first lane of the `past`."""

    def allowing_for(self, extra_sd: Array) -> Self:
        """The same data, fitted more loosely because the model misses them.

        By default the whole kind is given little weight, since its likelihood has no error to widen.

        Args:
            extra_sd: for each row of `residuals`, the further error that its series needs, or 0.
        """
        return replace(self, weight=min(self.weight, LITTLE_WEIGHT))

    def dataset(self, past: Past) -> xr.Dataset:
        """Arrays that show the fit of the first lane of the `past`."""
        return xr.Dataset()
