"""`python -m tests.release.record` rewrites the record of the papers' inputs and settings.

Run it after a deliberate change to a bundled table, to how one is read, or to a report's defaults.
It reads the tables of release 0.1 too, since users' copies still hold those.
"""

import contextlib
import json
import tempfile
from pathlib import Path
from unittest import mock

from tests.release import unpack

from whaletrials.files import published
from whaletrials.files import table as reader
from whaletrials.files.workspace import BUNDLED
from whaletrials.reporting import build, parameters, plan

BY_ROW = ("trials.csv", "cases.csv", "variants.csv", "plans.csv", "hypotheses.csv")


def current(folders):
    found = {"tables": {}, "rows": {}, "parameters": {}}
    for folder in folders:
        with contextlib.chdir(folder):
            for name, path in plan.reports().items():
                defaults = {key: each.default for key, each in parameters.declared(path).items()}
                found["parameters"][name] = defaults | found["parameters"].get(name, {})
                with mock.patch.object(reader, "attach", wraps=reader.attach) as attach:
                    build.check(plan.Run(name, path, {}, False))
                for call in attach.call_args_list:
                    _, reading = call.args
                    if "/synthetic/" not in reading.source:
                        note(found, reading.source.removeprefix("data/"), reading.table)
    return found


def note(found, name, table):
    if name.endswith(".csv"):
        found["tables"][name] = sorted({*found["tables"].get(name, []), published.digest(table)})
    if name.endswith(BY_ROW):
        found["rows"][name] = sorted({*found["rows"].get(name, []), *published.row_digests(table)})


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        parts = current([BUNDLED, unpack(Path(scratch))])
    lines = {
        part: ",\n".join(f"  {json.dumps(k)}: {json.dumps(v)}" for k, v in sorted(own.items()))
        for part, own in parts.items()
    }
    text = ",\n".join(f'"{part}": {{\n{own}\n}}' for part, own in lines.items())
    published.RECORD.write_text(f"{{\n{text}\n}}\n")
