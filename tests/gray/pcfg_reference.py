"""The values from the IWC's program, in the library's terms."""

import json
from pathlib import Path

import numpy as np

CASES = json.loads(Path(__file__).with_name("pcfg_trajectories.json").read_text())["cases"]
_NAMES = {
    "S": "survival", "a_m": "first_parturition", "f_max": "max_pregnancy_rate",
    "K_north": "carrying_capacity_north", "K_pcfg": "carrying_capacity_pcfg",
    "north_1968": "size_1968_north", "pcfg_1968": "size_1968_pcfg",
    "cv_add_north": "extra_cv_north", "cv_add_pcfg": "extra_cv_pcfg",
}  # fmt: skip


def drawn(case):
    values = case["parameters"] | {"msyl_north": 0.6, "msyl_pcfg": 0.6}
    return {_NAMES.get(name, name): np.array([value], float) for name, value in values.items()}
