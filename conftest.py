"""Settings for the tests and for the notebooks that nbval runs."""

import os
import shutil
import tempfile

from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


def pytest_configure(config):
    # Results kept by earlier runs must not stand in for running the models, and pytest's own
    # processes already fill the cores.
    kept = tempfile.mkdtemp(prefix="whaletrials-tests-")
    config.add_cleanup(lambda: shutil.rmtree(kept, ignore_errors=True))
    os.environ.update(WHALETRIALS_CACHE=kept, WHALETRIALS_JOBS="1", OPENBLAS_NUM_THREADS="1")
    os.environ.pop("JPY_SESSION_NAME", None)
