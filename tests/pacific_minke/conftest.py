import pytest

from whaletrials.studies.pacific_minke import inputs, synthetic


@pytest.fixture(autouse=True)
def _own_store(tmp_path, monkeypatch):
    monkeypatch.setenv("WHALETRIALS_CACHE", str(tmp_path / "kept"))
    monkeypatch.setenv("WHALETRIALS_JOBS", "1")


@pytest.fixture(scope="session")
def full():
    return inputs.prepare(
        trials="A01-1,A17-4,B06-1,B12-4,E03-1",
        dispersal=[0.02, 0.01],
        future_catches="7CS=10,7CN=20,8=30",
        **synthetic.files(),
    )
