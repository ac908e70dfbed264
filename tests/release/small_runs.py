"""Small runs of the released notebooks, which a release and today's library can both make.

The values in `values_*.zip` belong to these parameters, so they must be changed together.
"""

import contextlib
import io
import json
from pathlib import Path

import pandas as pd

import whaletrials as wt

SINCE_0_1 = {
    "cla_tuning": {
        "trials": ["T1-D1"],
        "variants": ["C"],
        "replicates": 20,
        "tune": ["C"],
        "tuning_replicates": 20,
    },
    "fin_conditioning": {"trials": ["NF-B1-1"], "replicates": 2, "starts": 4},
    "fin_trials": {"trials": ["NF-B1-1"], "variants": ["V1", "V5"], "replicates": 2, "starts": 4},
    "gray_rangewide": {"cases": ["3a"], "starts": 1, "replicates": 2},
    "na_minke_trials": {
        "trials": ["NM01-4"],
        "variants": ["V1"],
        "replicates": 2,
        "starts": 1,
        "years": 20,
    },
    "pcfg_status": {"particles": 200, "moves": 4, "runs": 2},
    "pcfg_trials": {"trials": ["GB01A"], "replicates": 10, "settings_trial": None},
    "sakhalin_photo_id": {"cases": ["A"], "replicates": 2},
    "stock_trials": {"replicates": 10, "years": 20},
    "tutorial": {},
    "wnp_minke": {"hypotheses": ["A"], "replicates": 2, "starts": 1},
    "wnp_strike": {"replicates": 1000},
    "yield_curves": {},
}
SINCE_0_2 = {
    "catch_limits": {},
    "makah_hunt": {"trials": ["base"], "plans": ["adopted", "none"], "replicates": 10},
    "multi_stock_trials": {
        "study": "my_study",
        "trials": ["I-true"],
        "replicates": 2,
        "starts": 2,
        "years": 20,
    },
    "pcfg_forecast": {},
}
SMALL = {"0.1": SINCE_0_1, "0.2": SINCE_0_1 | SINCE_0_2}


def run_cells(name, parameters):
    """Run a notebook of the current folder in this process, and return the names that it leaves.

    This saves starting a kernel and rendering a page.
    """
    notebook = json.loads(Path(f"notebooks/{name}.ipynb").read_text("utf-8"))
    namespace = {}
    with contextlib.redirect_stdout(io.StringIO()):
        for cell in notebook["cells"]:
            if cell["cell_type"] == "code":
                exec("".join(cell["source"]), namespace)
            if "parameters" in cell["metadata"].get("tags", []):
                namespace.update(parameters)
    return namespace


def tutorial_statistics(namespace):
    """The tutorial makes no report, so its numbers are gathered from its variables."""
    single_values = {
        "nominal_limit": namespace["limit"].nominal,
        "limit": namespace["limit"].limit,
        "tuned_rate": namespace["tuned"].value,
    }
    parts = [
        namespace["result"].statistics.assign(step="first"),
        namespace["comparison"].statistics.assign(step="comparison"),
        pd.DataFrame({"statistic": list(single_values), "value": list(single_values.values())}),
    ]
    return wt.Result(pd.concat(parts)).statistics


def statistics_of_cells(name, parameters):
    namespace = run_cells(name, parameters)
    if name == "tutorial":
        return tutorial_statistics(namespace)
    return namespace["result"].statistics
