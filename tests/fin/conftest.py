import json
from pathlib import Path

import pytest

from whaletrials.studies.fin.inputs import read_data


@pytest.fixture(scope="session")
def data():
    return read_data()


@pytest.fixture(scope="session")
def reference():
    """Fits evaluated by the IWC's program, by trial."""
    return json.loads(Path(__file__).with_name("reference_fits.json").read_text())["fits"]
