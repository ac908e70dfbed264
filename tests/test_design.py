"""The library keeps the shape that `docs/architecture.md` describes, and stays plain."""

import graphlib
import inspect
import re
import subprocess
import sys
from pathlib import Path

import grimp
import pytest
from tests import plain_code

import whaletrials as wt

ROOT = Path(__file__).parents[1]
LIBRARY = ROOT / "lib" / "whaletrials"


def test_the_library_is_plain():
    assert plain_code.faults_under(LIBRARY) == []


@pytest.mark.parametrize(
    ("source", "fault"),
    [
        ("run, years = start(model), setting.years", "several steps"),
        ("Model(*(stocks, areas), years)", "packed"),
        ("Model(a, b, c, d, e, f, g)", "without names"),
        ("[own for own in trials]", "called own"),
        ("if areas[1:]: pool()", "slice"),
        ("def catch(rate, size):\n  '''At a `rate`.'''", "does not explain size"),
        ("x = [1,  2]  # fmt: skip", "formatter"),
    ],
)
def test_each_habit_is_noticed(source, fault):
    ((_, found),) = plain_code.faults(source)
    assert fault in found


def test_no_modules_import_each_other_in_a_circle():
    """Imports inside functions count, and so do those that are only for types."""
    graph = grimp.build_graph("whaletrials", cache_dir=None)
    # The package itself lists every export for editors, and loads none until it is used.
    modules = graph.modules - {"whaletrials"}
    imports = {name: graph.find_modules_directly_imported_by(name) & modules for name in modules}
    assert len(list(graphlib.TopologicalSorter(imports).static_order())) == len(modules)


def test_the_core_runs_without_pandas_or_the_reader():
    rooms = [LIBRARY / room for room in ("population", "surveys", "rules")]
    modules = [
        f"whaletrials.{file.parent.name}.{file.stem}"
        for room in rooms
        for file in room.glob("[!_]*.py")
    ]
    program = f"import sys, {', '.join(modules)}; print(*sys.modules)"
    run = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, check=True
    )
    loaded = set(run.stdout.split())
    assert "whaletrials.rules.cla" in loaded
    assert loaded.isdisjoint({"pandas", "xarray", "matplotlib", "whaletrials.files"})


def test_the_manual_lists_every_export():
    first_cells = re.findall(
        r"^\| (.*?) \|", (ROOT / "docs/api.md").read_text("utf-8"), re.MULTILINE
    )
    listed = set(re.findall(r"`(\w+)", " ".join(first_cells)))
    assert set(wt.__all__) - listed == set()


def test_every_file_that_the_architecture_names_is_there():
    text = (ROOT / "docs/architecture.md").read_text("utf-8")
    paths = re.findall(r"`([a-z_/]+(?:\.py|/))`", text)
    assert len(paths) > 30
    assert [
        path for path in paths if not any((root / path).exists() for root in (LIBRARY, ROOT))
    ] == []


def exported_functions():
    for name in wt.__all__:
        export = getattr(wt, name)
        if inspect.isfunction(export):
            yield name, export


@pytest.mark.parametrize(("name", "function"), list(exported_functions()))
def test_an_exported_function_has_an_entry_for_each_parameter(name, function):
    entries = re.findall(r"^    \**(\w+):", inspect.getdoc(function), re.MULTILINE)
    assert set(inspect.signature(function).parameters) - set(entries) == set()
