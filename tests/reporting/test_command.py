"""The `whaletrials` command, on small notebooks of the tests' own."""

import errno
import json
import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import nbformat
import numpy as np
import openpyxl
import pandas as pd
import psutil
import pytest
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

from whaletrials import InputError, data_path, load
from whaletrials.cli import main
from whaletrials.reporting import build, execute, folder, parameters, plan

RUN = '{"format_version": 1, "whole_number_keys": []}'
PARAMETERS = """
size: int = 1  # How many. [full: 50]
rates: list[float] = [0.5]
label: str | None = None
"""
REPORT = """
import pandas as pd, whaletrials
from whaletrials.reporting.notebook import plain
page = whaletrials.Report("small", globals())
page.answer(f"It is {size}, says {label}.")
page.say(f"Said {plain(label)}")
table = pd.DataFrame({"name": [label], "statistic": "total", "value": size * sum(rates), "published": 0.0})
page.table(table, "A table.")
page.finish(whaletrials.Result(table))
"""


def notebook(path, *cells):
    first = [
        new_markdown_cell("# Is it small?\n\n$$x^2$$"),
        new_code_cell(PARAMETERS, metadata={"tags": ["parameters"]}),
    ]
    nbformat.write(new_notebook(cells=first + [new_code_cell(cell) for cell in cells]), path)
    return str(path)


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    (tmp_path / "a {b} c").mkdir()
    monkeypatch.chdir(tmp_path / "a {b} c")


def test_a_report_is_whole_offline_repeatable_and_keeps_text_as_text(capsys):
    text = '=<script>alert("x")</script> ![](http://x.invalid/y) $a$ {b}\\"\n'
    arguments = [
        "report",
        notebook("small.ipynb", REPORT),
        "--full",
        "-p",
        "rates=1e-1,2",
        "-p",
        f"label={text}",
    ]
    assert main(arguments) == 0
    made = Path("reports/full/small")
    assert capsys.readouterr().out.strip() == str(made / "report.html")
    assert {p.name for p in made.iterdir()} == {
        "report.html",
        "report.ipynb",
        "statistics.csv",
        "results.nc",
        "run.json",
        "figures",
        "tables.xlsx",
    }
    result = load(made)
    assert result.statistics[["name", "value"]].to_numpy().tolist() == [[text, 105]]
    assert result.run["command"].startswith(
        "whaletrials report small.ipynb --full -p rates=0.1,2.0"
    )
    sheet = openpyxl.load_workbook(made / "tables.xlsx")["Table 1"]
    assert [(cell.value, cell.data_type) for cell in sheet[3]][::2] == [(text, "s"), (105, "n")]
    for page in (made / "report.html", made.parent / "index.html", made.parent / "validation.html"):
        html = page.read_text(encoding="utf-8")
        assert not re.search(r"<script|<link|<img|src=\"http|href=\"http", html)
        assert "&lt;script&gt;" in html
    assert (
        "<svg" in (html := (made / "report.html").read_text(encoding="utf-8"))
        and "<details" in html
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("report wnp_strik", "Did you mean 'wnp_strike'"),
        ("report wnp_strike -p sed=1", "Did you mean 'seed'"),
        ("report wnp_strike -p seed=1.5", "seed must be a whole number"),
        ("report wnp_strike -p seed=-1", "seed must be"),
        ("report wnp_strike -p seed", "name=value"),
        ("report wnp_strike -p seed=1 -p seed=2", "seed is given twice"),
        ("report wnp_strike -p eastern_2013=19000,0.07", "logarithm"),
        ("report yield_curves -p msyr_one_plus=1e-12", "msyr must be"),
        ("report wnp_strike -p replicates=1e12", "replicates must be"),
        ("report wnp_strike pcfg_trials -p trials=GB1A", "Did you mean 'GB01A'"),
        ("report pcfg_trials -p variants=12", "Unknown variant '12'"),
        ("report pcfg_trials -p catches=none.csv", "none.csv: no such file"),
        ("report cla_tuning -p rule=none.py:f", "none.py: no such file"),
        ("report stock_trials -p msyr=0.3", "feasible range"),
        ("report wnp_strike --jobs 0", "--jobs must be"),
        ("report wnp_strike --params none.yml", "none.yml"),
        ("list nothing", "Unknown report"),
    ],
)
def test_mistakes_are_refused_before_anything_runs(arguments, message, capsys, monkeypatch):
    monkeypatch.setattr(build, "execute", None)
    assert main(arguments.split()) == 2
    assert message in capsys.readouterr().err
    assert not Path("reports").exists()


def test_a_sweep_goes_on_past_failures_which_leave_the_last_good_report(capsys, monkeypatch):
    path = notebook("small.ipynb", "assert size != 13, 'unlucky'", f"if size > 5: exec({REPORT!r})")
    Path("reports/small-bad").mkdir(parents=True)
    Path("reports/small-bad/run.json").write_text(RUN)
    Path("sets.yml").write_text(
        "rates: [2]\nsets:\n  bad: {size: 13}\n  typo: {size: x}\n  good: {size: 7}"
    )
    assert main(["report", path, "--params", "sets.yml"]) == 1
    assert "unlucky" in Path("reports/small-bad.failed.ipynb").read_text(encoding="utf-8")
    assert [p.name for p in Path("reports/small-bad").iterdir()] == ["run.json"]
    assert pd.read_csv("reports/small-sweep.csv")[["set", "value"]].to_numpy().tolist() == [
        ["good", 14]
    ]
    assert "2 of 3 failed" in capsys.readouterr().err

    def full(*_, **options):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(build.html, "render", full)
    Path("sets.yml").write_text("sets: {good: {size: 1}}")
    assert main(["report", path, "--params", "sets.yml"]) == 1
    assert "No space left" in capsys.readouterr().err
    assert load("reports/small-good").value("total") == 14
    assert not list(Path("reports").glob(".whaletrials-*"))


@pytest.mark.parametrize(
    "text", ["a: {size: 1}\nb: {size: 2}", "- {name: a, size: 1}\n- {name: b, size: 2}"]
)
def test_other_ways_to_write_a_sweep(text):
    Path("sets.yml").write_text(text)
    runs = plan.plan([notebook("small.ipynb")], ["label=no"], Path("sets.yml"), False)
    assert {run.folder: run.injected() for run in runs} == {
        "small-a": {"size": 1, "label": "no"},
        "small-b": {"size": 2, "label": "no"},
    }


def start(*arguments, **options):
    command = [sys.executable, "-m", "whaletrials", "report", *arguments]
    # A suite that was started in the background ignores Ctrl-C, and its children would too.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    return subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, **options)


def eventually(condition):
    deadline = time.monotonic() + 180
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.1)


SLOW = """
import os, pathlib, time
from whaletrials.running import tasks
from whaletrials.running.tasks import run_tasks
tasks.fingerprint = lambda task: f"task-{task.args[0]}"  # As if they were the library's own.
def task(number):
    pathlib.Path(f"started-{number}-{os.getpid()}").touch()
    while number and not os.path.exists("go"):
        time.sleep(0.1)
    return {"number": number}
run_tasks(task, [(n,) for n in range(3)], "Slow")
"""


@pytest.mark.parametrize(
    "how",
    [
        "kill",
        pytest.param("interrupt", marks=pytest.mark.skipif(os.name == "nt", reason="No SIGINT")),
    ],
)
def test_a_stopped_run_leaves_no_process_and_resumes(how, monkeypatch):
    monkeypatch.setenv("WHALETRIALS_CACHE", str(Path("kept").absolute()))
    path = notebook("slow.ipynb", SLOW)
    with start(path, "--jobs", "2") as command:
        eventually(lambda: len(list(Path().glob("started-*"))) == 3)
        family = psutil.Process(command.pid).children(recursive=True)
        command.kill() if how == "kill" else command.send_signal(signal.SIGINT)
        eventually(
            lambda: not any(p.is_running() and p.status() != psutil.STATUS_ZOMBIE for p in family)
        )
        assert b"Traceback" not in command.stderr.read()
    assert (
        len(family) >= 2
        and command.returncode in (-9, 1, 130)
        and not Path("reports/slow").exists()
    )
    Path("go").touch()
    assert main(["report", path, "--jobs", "1"]) == 0
    assert [len(list(Path().glob(f"started-{n}-*"))) for n in range(3)] == [1, 2, 2]
    assert not list(Path("reports").glob(".whaletrials-*"))


def test_two_runs_into_one_folder_leave_one_whole_report():
    path = notebook("twice.ipynb", "print('size is', size)")
    commands = [start(path, "-p", f"size={size}") for size in (3, 4)]
    for command in commands:
        errors = command.communicate()[1]
        assert command.returncode == 0, errors
    size = json.loads(Path("reports/twice/run.json").read_text())["parameters"]["size"]
    assert f"size is {size}" in Path("reports/twice/report.html").read_text(encoding="utf-8")


def test_a_run_killed_between_its_two_renames_gets_the_old_report_back():
    Path("out/.replaced-x").mkdir(parents=True)
    Path("out/.replaced-x/run.json").write_text(RUN)
    folder.prepare(Path("out"), ["x"])
    assert Path("out/x/run.json").exists()


def test_limit_prints_plain_lines_or_json(capsys):
    files = [
        f"--{name}={data_path(f'examples/west_iceland_{name}.csv')}"
        for name in ("catches", "surveys")
    ]
    assert main(["limit", *files, "--year", "2016", "--json"]) == 0
    answer = json.loads(capsys.readouterr().out)
    assert answer["limit"] == pytest.approx(0.8 * answer["nominal"])
    assert main(["limit", *files, "--year", "2016", "--tuning", "0.72"]) == 0
    assert f"{answer['limit']:.2f} whales" in capsys.readouterr().out
    assert main(["limit", *files, "--year", "2016", "--tuning", "X"]) == 2


def test_init_gives_the_copy_that_is_then_used_and_never_overwrites(capsys, monkeypatch):
    assert main(["init", "mine"]) == 0
    Path("mine/data/gray/catches.csv").write_text("edited")
    notebook("mine/notebooks/wnp_strike.ipynb")
    assert main(["init", "mine"]) == 0
    monkeypatch.chdir("mine/notebooks")
    assert data_path("gray/catches.csv").read_text() == "edited"
    assert main(["list", "wnp_strike"]) == 0
    assert "size: int = 1  (--full: 50)" in capsys.readouterr().out


def test_help_loads_nothing_heavy():
    code = "import sys, whaletrials.cli; sys.exit(bool({'numpy', 'numba', 'papermill'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_a_closed_pipe_gives_no_traceback():
    reading, writing = os.pipe()
    os.close(reading)
    command = [sys.executable, "-m", "whaletrials", "list"]
    done = subprocess.run(command, stdout=writing, stderr=subprocess.PIPE, text=True, check=False)
    os.close(writing)
    assert (done.returncode, done.stderr) == (1, "")


def test_a_list_of_names_may_be_given_in_parts():
    (run,) = plan.plan(["stock_trials"], ["rule=a.py:f", "rule=b.py:g"], None, False)
    assert run.injected() == {"rule": ["a.py:f", "b.py:g"]}


@pytest.mark.parametrize("words", [["-p", "siz", "2"], ["-p", "size", "2", "-p", "size", "3"]])
def test_plain_papermill_drops_no_parameter_in_silence(words):
    command = [sys.executable, "-m", "papermill", notebook("small.ipynb", REPORT), "out.ipynb"]
    options = ["-k", "python3", "-l", "python", *words]
    done = subprocess.run([*command, *options], capture_output=True, text=True, check=False)
    assert done.returncode and re.search("Did you mean 'size'|size is given twice", done.stderr)


def test_a_notebook_that_leaves_early_has_failed_and_nothing_of_the_users_is_lost(capsys):
    path = notebook("small.ipynb", "import sys\nif size == 13: sys.exit()", REPORT)
    theirs = ["index.html", "validation.html", ".replaced-x/a", "small/figures/mine.svg"]
    assert main(["report", path, "--out", "."]) == 0
    for name in [*theirs, "small/tables.xlsx"]:
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text("mine")
    Path("small/link").symlink_to("../index.html")
    assert main(["report", path, "--out", ".", "-p", "size=2"]) == 0
    assert main(["report", path, "--out", ".", "-p", "size=13"]) == 1
    assert "before its end" in capsys.readouterr().err and load("small").value("total") == 1
    assert {Path(name).read_text() for name in [*theirs, "small/tables-yours.xlsx"]} == {"mine"}
    assert Path("small/link").is_symlink()
    Path("small/run.json").write_text('{"some": "other program"}')
    assert main(["report", path, "--out", "."]) == 2


def test_an_unreadable_notebook_costs_only_itself(capsys):
    assert main(["init", "."]) == 0
    for name in ("Untitled.ipynb", "._x.ipynb"):
        Path("notebooks", name).touch()
    assert main(["list"]) == 0
    assert "pcfg_trials" in capsys.readouterr().out


def test_init_on_a_full_disk_leaves_no_short_file(monkeypatch, capsys):
    def full(path, content):
        path.write_text("short")
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", full)
    assert main(["init", "mine"]) == 2
    assert "Cannot write to mine" in capsys.readouterr().err
    assert not [path for path in Path("mine").rglob("*") if path.is_file()]


def test_a_parameter_may_be_computed_or_set_again():
    edits = "size: float = 1  # How large.\nother = size = 2\nmade = len('abc')"
    path = Path("edited.ipynb")
    cells = [
        new_code_cell(edits, metadata={"tags": ["parameters"]}),
        new_code_cell(
            "import whaletrials\nraise whaletrials.InputError(f'{size} {other} {made}')",
            metadata={"tags": ["check"]},
        ),
    ]
    nbformat.write(new_notebook(cells=cells), path)
    (run,) = plan.plan([str(path)], ["size=0.5"], None, full=False)
    with pytest.raises(InputError, match=r"^0\.5 2 3$"):
        build.check(run)


def test_a_computed_array_is_left_out_of_the_command_that_repeats_a_run():
    path = Path("array.ipynb")
    cell = new_code_cell("rates = np.arange(3)", metadata={"tags": ["parameters"]})
    nbformat.write(new_notebook(cells=[cell]), path)
    command = parameters.command("array", parameters.declared(path), {"rates": np.arange(3)}, False)
    assert command == "whaletrials report array"


def test_a_kernel_that_dies_as_it_starts_is_started_again(monkeypatch):
    once = "import os, sys; os.path.exists('tried') or (open('tried', 'w').close(), sys.exit(1)); "
    monkeypatch.setattr(execute, "_LAUNCH", once + execute._LAUNCH)
    assert main(["report", notebook("again.ipynb", "print(size)")]) == 0
    assert Path("tried").exists() and Path("reports/again/report.html").exists()
