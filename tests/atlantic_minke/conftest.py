import pytest

from whaletrials.studies.atlantic_minke import read_data


@pytest.fixture(scope="session")
def data():
    return read_data()


@pytest.fixture(autouse=True, scope="module")
def _own_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("WHALETRIALS_CACHE", str(tmp_path_factory.mktemp("kept")))
        patch.setenv("WHALETRIALS_JOBS", "1")
        yield
