"""The time to read long tables, which must grow only in step with their rows."""

import tempfile
from pathlib import Path

from tests.benchmarks._timing import cpu_seconds

import whaletrials as wt

TABLES = {
    "Catches by station": (
        "year,station,catch",
        lambda n: f"{1800 + n % 200},S{n // 200},{n % 37}",
        lambda path: wt.read_catches(path, sum_over="station"),
    ),
    "Surveys": (
        "year,estimate,cv,notes",
        lambda n: f"{1800 + n % 200},{1000 + n},0.2,flown",
        wt.read_surveys,
    ),
    "Encounters": ("whale,year", lambda n: f"W{n // 20},{1990 + n % 20}", wt.read_sightings),
}


def run():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.csv")
        for name, (header, row, read) in TABLES.items():
            times = []
            for rows in (100, 20_000, 199_000):
                path.write_text("\n".join([header, *map(row, range(rows))]))
                times.append(f"{cpu_seconds(lambda read=read: read(path), repeats=2):.3f} s")
            yield f"{name}: 100, 20,000 and 199,000 rows", ", ".join(times)
