"""The residuals of the best fits, in the form that the check of fit takes."""

import numpy as np
import pandas as pd

# The kinds of observation that are data, and the name of the series that each belongs to in an area.
_SERIES = {
    "estimate": "the surveys of {}",
    "minimum": "the minima in {}",
    "maximum": "the maxima in {}",
    "zero": "the surveys that saw nothing",
    "count": "the genetic samples",
    "proportion": "the shares in {}",
    "bycatch": "the bycatch in {}",
}
# What the check of fit takes each of them for.
_KINDS = {
    "estimate": "survey",
    "minimum": "bound",
    "maximum": "bound",
    "zero": "count",
    "count": "share",
    "proportion": "share",
    "bycatch": "count",
}

# A count moves by whole whales, however few are expected, so this is added to its variance.
_WHOLE_WHALE_VARIANCE = 0.25


def residuals_of(fits: pd.DataFrame) -> pd.DataFrame:
    """Each datum's `residual` and `sd` on the scale of its likelihood, from an assessment's `fits`.

    A minimum or maximum that is met has no residual. O whales make up the rest of each genetic sample,
    so their share says nothing more, and is left out.
    """
    is_datum = fits["kind"].isin(list(_SERIES))
    rows = fits[is_datum & (fits["stock"] != "O")]
    kind = rows["kind"]
    seen = rows["observed"]
    expected = rows["expected"].clip(lower=1e-9)

    log_ratio = np.log(seen.clip(lower=1e-9) / expected)
    residual = np.select(
        [kind == "estimate", kind == "minimum", kind == "maximum"],
        [log_ratio, log_ratio.clip(lower=0), log_ratio.clip(upper=0)],
        default=seen - expected,
    )

    overdispersion = rows["sd"]  # Of a zero survey.
    sightings_variance = expected * overdispersion + _WHOLE_WHALE_VARIANCE
    sample_size = rows["sample_size"]
    count_variance = sample_size * expected * (1 - expected) + _WHOLE_WHALE_VARIANCE
    share_variance = count_variance / sample_size**2
    sd = np.select(
        [kind == "zero", kind == "count"],
        np.sqrt([sightings_variance, share_variance]),
        default=rows["sd"],
    )

    is_of_one_year = rows["first_year"] == rows["last_year"]
    return pd.DataFrame(
        {
            "hypothesis": rows["hypothesis"],
            "series": [_SERIES[row.kind].format(row.area) for row in rows.itertuples()],
            "kind": kind.map(_KINDS),
            "year": rows["first_year"].where(is_of_one_year),
            "residual": residual,
            "sd": sd,
        }
    )
