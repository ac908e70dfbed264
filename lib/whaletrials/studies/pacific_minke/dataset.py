"""The arrays that a result keeps: maps, trajectories and the estimates of the parameters."""

import numpy as np
import xarray as xr

from whaletrials.numerics.kernel import Array
from whaletrials.running.store import Arrays
from whaletrials.studies.pacific_minke.model import Model
from whaletrials.studies.pacific_minke.outputs import Output, labels_of
from whaletrials.trials.statistics import BANDS, percentiles


def trial_dataset(
    model: Model, outputs: list[Output], points: Array, refits: Arrays | None
) -> xr.Dataset:
    """The arrays of one trial. A name that ends in `_replicates` is that of the bootstrap.

    Args:
        model: the trial's model.
        outputs: its outputs at the points. Those with a long name are kept.
        points: [parameter, lane], as logarithms: the best fit, and then any replicates.
        refits: the replicates' fits, with converged[replicate], or None if there are none.
    """
    labels = labels_of(model)
    data = xr.Dataset()
    for output in outputs:
        if not output.long_name:
            continue
        axes = {dimension: list(labels[dimension]) for dimension in output.dimensions}
        data[output.name] = _labelled(output.values[..., 0], output.long_name, **axes)
        if refits and output.banded:
            bands = percentiles(output.values[..., 1:])
            data[f"{output.name}_replicates"] = _labelled(
                bands, output.long_name, **axes, percentile=list(BANDS)
            )

    # The bycatch constants are left out, because as parameters they are only relative.
    sizes_and_gammas = slice(model.gammas.stop)
    names = model.names[sizes_and_gammas]
    estimates = np.exp(points[sizes_and_gammas])
    data["estimate"] = _labelled(estimates[:, 0], "Best fit", parameter=names)
    if refits:
        replicates = np.arange(points.shape[1] - 1)
        data["estimate_replicates"] = _labelled(
            estimates[:, 1:], "Fit to a replicate", parameter=names, replicate=replicates
        )
        data["converged"] = _labelled(
            refits["converged"].astype(np.int8),
            "Whether the replicate's fit converged",
            replicate=replicates,
        )
    return data


def _labelled(values: Array, long_name: str, **axes: object) -> xr.DataArray:
    return xr.DataArray(values, coords=axes, attrs={"long_name": long_name})


def combined(datasets: dict[str, xr.Dataset], has_history: bool) -> xr.Dataset:
    """The arrays of all the trials, along the axis `hypothesis`.

    A stock or a parameter that a trial does not have is nan there.

    Args:
        datasets: by the trial's key in the results.
        has_history: whether the trials have one. It decides what a summary of the result shows.
    """
    labels = {}
    for dimension in ("stock", "parameter"):
        found = [str(label) for part in datasets.values() for label in part[dimension].to_numpy()]
        labels[dimension] = list(dict.fromkeys(found))
    aligned = [part.reindex(labels) for part in datasets.values()]
    data = xr.concat(aligned, "hypothesis", data_vars="all", join="exact")
    data = data.assign_coords(hypothesis=list(datasets))
    if has_history:
        return data.assign_attrs(
            plot="mature_females", headline="current_depletion final_depletion"
        )
    return data.assign_attrs(plot="abundance", headline="abundance_lower abundance_upper")
