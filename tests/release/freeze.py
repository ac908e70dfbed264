"""`python -m tests.release.freeze CHECKOUT` stores what the release in that checkout gives.

It writes the release's `init_*.zip`, unless that exists, and its `values_*.zip`. From release 0.2 on
it also writes `interface_*.json`. Every value comes from the checkout's code, never from today's.
Run it for a new release, or after adding a case to `small_runs.py` or `layouts.py`.
"""

import contextlib
import json
import os
import sys
import tempfile
import zipfile
from pathlib import Path

from tests.release import stored, unpack

FIXED_DATE = (2026, 1, 1, 0, 0, 0)  # With this, the same content makes the same archive.


def write_archive(path, contents):
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in sorted(contents.items()):
            entry = zipfile.ZipInfo(name, date_time=FIXED_DATE)
            entry.external_attr = 0o644 << 16
            archive.writestr(entry, content, compress_type=zipfile.ZIP_DEFLATED, compresslevel=9)


def without_outputs(path):
    notebook = json.loads(path.read_text("utf-8"))
    for cell in notebook["cells"]:
        if cell["cell_type"] == "code":
            cell["outputs"] = []
            cell["execution_count"] = None
    return json.dumps(notebook, ensure_ascii=False, separators=(",", ":"))


def initial_files():
    from whaletrials.cli import main

    contents = {}
    with tempfile.TemporaryDirectory() as scratch:
        status = main(["init", scratch, "--study", "my_study"])
        assert status == 0
        for path in Path(scratch).rglob("*"):
            name = path.relative_to(scratch).as_posix()
            if path.suffix == ".ipynb":
                contents[name] = without_outputs(path)
            elif path.is_file() and path.name != "README.md":
                contents[name] = path.read_bytes()
    return contents


@contextlib.contextmanager
def in_folder_of(release):
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(unpack(scratch, release)):
        yield


def notebook_statistics(release):
    """The statistics of a release's notebooks. Release 0.2 also runs those of 0.1 that it changed."""
    from tests.release.comparing import CHANGED_IN_0_2, as_text
    from tests.release.small_runs import SMALL, statistics_of_cells

    runs = [(release, name) for name in SMALL[release]]
    if release == "0.2":
        runs += [("0.1", name) for name in CHANGED_IN_0_2]

    contents = {}
    for folder, name in runs:
        print(f"Running {name} of release {folder}.", file=sys.stderr)
        with in_folder_of(folder):
            statistics = statistics_of_cells(name, SMALL[folder][name])
        contents[f"notebooks_of_{folder}/{name}.csv"] = as_text(statistics)
    return contents


def tables_as_read(release):
    from tests.release.layouts import CASES, read_case

    readings = {}
    for name in CASES:
        with in_folder_of(release):
            readings[name] = read_case(name)
    return json.dumps(readings)


def write_interface(release):
    from tests.release import interface

    with in_folder_of(release):
        notebooks = sorted(Path("notebooks").glob("*.ipynb"))
        cells = [cell for path in notebooks for cell in json.loads(path.read_bytes())["cells"]]
        code = ["".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"]
        parts = interface.describe(notebook_code="\n".join(code))
        parts["parameters"] = {path.stem: interface.parameters_of(path.stem) for path in notebooks}
    parts["flags"] = {name: interface.flags_of(name) for name in ["", *interface.commands()]}

    sections = []
    for part, entries in parts.items():
        lines = [f"  {json.dumps(name)}: {json.dumps(entry)}" for name, entry in entries.items()]
        sections.append(f'"{part}": {{\n' + ",\n".join(lines) + "\n}")
    text = "{\n" + ",\n".join(sections) + "\n}\n"
    stored("interface", release, ".json").write_text(text, "utf-8", newline="\n")


def freeze(checkout):
    # The library is imported only after this line, so that it is the checkout's.
    sys.path.insert(0, str(checkout / "lib"))
    import whaletrials as wt

    if not Path(wt.__file__).is_relative_to(checkout):
        sys.exit(f"{checkout} is not a checkout of whaletrials.")
    if Path(__file__).resolve().is_relative_to(checkout):
        sys.exit("Give a separate checkout of the release, and not this working copy.")
    release = wt.__version__.rpartition(".")[0]

    if not stored("init", release, ".zip").exists():
        write_archive(stored("init", release, ".zip"), initial_files())
    values = notebook_statistics(release)
    if release != "0.1":
        values["tables.json"] = tables_as_read(release)
        write_interface(release)
    write_archive(stored("values", release, ".zip"), values)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as cache:
        # Results that another version left in the cache must not stand in for the release's own.
        os.environ.update(WHALETRIALS_CACHE=cache, WHALETRIALS_JOBS="1", OPENBLAS_NUM_THREADS="1")
        freeze(Path(sys.argv[1]).resolve())
