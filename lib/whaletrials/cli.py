"""The `whaletrials` command. Each subcommand imports what it needs, so that help is instant."""

import argparse
import io
import json
import os
import signal
import sys
import textwrap
import uuid
import warnings
from pathlib import Path
from typing import Any

from whaletrials import __version__
from whaletrials.errors import DataWarning, InputError, RunError, check_whole


class _Once(argparse.Action):
    """Stores an option's value, and refuses a second that would silently replace it."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option: Any = None) -> None:
        given = vars(namespace).setdefault("_given", {})
        if given.setdefault(self.dest, values) != values:
            parser.error(f"{option} is given twice")
        setattr(namespace, self.dest, values)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="whaletrials", description="Whale catch-limit trials, from notebooks to reports."
    )
    parser.add_argument("--version", action="version", version=f"whaletrials {__version__}")
    commands = parser.add_subparsers(title="commands", required=True, metavar="COMMAND")

    def command(name: str, run: Any) -> Any:
        subparser = commands.add_parser(name, help=run.__doc__, description=run.__doc__)
        subparser.set_defaults(run=run)
        subparser.register("action", None, _Once)
        return subparser.add_argument

    add = command("list", _list)
    add("name", nargs="?", metavar="NAME", help="a report, or the path of a notebook")

    add = command("report", _report)
    add("names", nargs="*", metavar="NAME", help="reports or notebooks (default: the main four)")
    add("--all", action="store_true", help="every report")
    add("-p", dest="pairs", action="append", default=[], metavar="name=value",
        help="set a parameter; repeatable; lists are comma-separated")  # fmt: skip
    add("--params", type=Path, metavar="FILE", help="parameters, or named sets of them, in YAML")
    add("--full", action="store_true", help="every trial, at the paper's replicates or more")
    add("--out", type=Path, metavar="DIR", help="default reports/, or reports/full/ with --full")
    add("--jobs", type=int, metavar="N", help="processes to use (default: all cores)")
    add("--cluster", metavar="ADDRESS", help="send the work to this dask scheduler")
    add("--fresh", action="store_true", help="ignore work kept from earlier runs")

    add = command("limit", _limit)
    add("--catches", metavar="FILE", help="a table of year and catch; PBR needs none")
    add("--surveys", required=True, metavar="FILE", help="a table of year, estimate and cv")
    add("--year", required=True, type=int, help="the year that the limit is for")
    add("--tuning", default="C", metavar="NAME", help="C (the default), CL, NH, N or 0.60")
    add("--rule", metavar="RULE", help="pbr, or file.py:function, in place of the CLA")
    add("--area", metavar="A+B", help="pool these areas; commas part several Small Areas")
    add("--cascade", metavar="A,B", help="pool these Small Areas, and then share the limit out")
    add("--cap", metavar="A+B", help="a Medium Area, whose limit caps the Small Areas in it")
    add("--sex-ratio", action="store_true", help="cut a limit when the catch was mostly female")
    add("--phase-out", type=float, metavar="YEARS", help="for the CLA 8 by default; 0 for never")
    add("--cycle", type=int, metavar="YEARS", help="between assessments (default 5)")
    add("--json", action="store_true", help="print JSON")

    add = command("check", _check)
    add(
        "files",
        nargs="+",
        metavar="FILE",
        help="tables (with any choices after ::), studies or notebooks",
    )
    add("--as", dest="kind", choices=["catches", "surveys", "indices", "sightings"],
        help="the kind of table (default: whichever it looks like)")  # fmt: skip

    add = command("compare", _compare)
    add(
        "folders",
        nargs="+",
        type=Path,
        metavar="DIR",
        help="reports' folders, set beside the first",
    )
    add(
        "--out",
        type=Path,
        metavar="FILE",
        help="the page (default: comparison.html beside the first)",
    )
    add(
        "--errors",
        type=float,
        default=2,
        metavar="N",
        help="Monte Carlo errors that are a move (default 2)",
    )

    add = command("cache", _cache)
    add("--clear", action="store_true", help="delete it; later runs compile and compute afresh")

    add = command("refresh", _refresh)
    add("notebooks", nargs="+", type=Path, metavar="NOTEBOOK")

    add = command("init", _init)
    add("folder", type=Path, metavar="DIR")
    add("--study", metavar="NAME", help="also write DIR/NAME, a small multi-stock study to edit")
    return parser


def _list(arguments: argparse.Namespace) -> int:
    """Show the reports, or one report's parameters."""
    from whaletrials.reporting import parameters, plan

    if not arguments.name:
        for name, path in plan.reports().items():
            print(f"{name:<18} {parameters.title(path)}")
        return 0
    path = plan.find(arguments.name)
    print(f"{path.stem}: {parameters.title(path)}\n")
    for each in parameters.declared(path).values():
        full = f"  (--full: {parameters.as_text(each.full)})" if each.full != each.default else ""
        print(f"{each.name}: {each.kind} = {parameters.as_text(each.default)}{full}")
        print(textwrap.indent(textwrap.fill(each.meaning, 90), "    "))
    return 0


def _report(arguments: argparse.Namespace) -> int:
    """Run notebooks and render them as reports."""
    from whaletrials.reporting import plan

    names = [*arguments.names, *(plan.reports() if arguments.all else ())]
    runs = plan.plan(names, arguments.pairs, arguments.params, arguments.full)
    settings: dict[str, str | None] = {}
    if arguments.jobs is not None:
        settings["WHALETRIALS_JOBS"] = str(check_whole("--jobs", arguments.jobs, 1, 1024))
    if arguments.fresh:
        settings["WHALETRIALS_FRESH"] = uuid.uuid4().hex
    if arguments.cluster:
        from whaletrials.running.cluster import connect

        with connect(arguments.cluster):
            settings["WHALETRIALS_CLUSTER"] = arguments.cluster

    from whaletrials.reporting.build import build_all
    from whaletrials.reporting.execute import environment

    with environment(settings):
        return build_all(
            runs, arguments.out or Path("reports/full" if arguments.full else "reports")
        )


def _limit(arguments: argparse.Namespace) -> int:
    """Compute a catch limit, by the Catch Limit Algorithm or another rule."""
    from whaletrials.advice.limits import catch_limit

    names = ("tuning", "rule", "area", "cascade", "cap", "sex_ratio", "phase_out", "cycle")
    options = {name: getattr(arguments, name) for name in names}
    result = catch_limit(arguments.catches, arguments.surveys, arguments.year, **options)
    print(*result.readings, sep="\n", file=sys.stderr)
    for remark in result.remarks:
        print(f"Note: {remark}", file=sys.stderr)
    print(json.dumps(result.as_dict()) if arguments.json else result)
    return 0


def _check(arguments: argparse.Namespace) -> int:
    """Say how a table or a study is read, without running a model; or that a notebook still holds."""
    status = 0
    for name in arguments.files:
        if name.endswith(".ipynb"):
            from whaletrials.reporting.rerun import rerun

            differences = rerun(Path(name), refresh=False)
            print("\n".join(differences) or f"{name} gives the numbers that are saved in it.")
            status = 1 if differences else status
        else:
            _check_tables(name, arguments.kind)
    return status


def _check_tables(name: str, kind: str | None) -> None:
    from whaletrials.files import checking
    from whaletrials.files.choices import MARK
    from whaletrials.multistock.folder import is_study

    study = None
    if not kind and MARK not in name and is_study(Path(name)):
        from whaletrials.studies import read_study

        study = read_study(Path(name))
    for reading in study.readings if study else checking.readings(name, kind):
        print(reading, *(f"  note: {text}" for text in reading.remarks), sep="\n")
    if study:
        print(study)


def _compare(arguments: argparse.Namespace) -> int:
    """Say what differs between runs, and make a page of it. A difference is not an error."""
    from whaletrials.files.workspace import relative
    from whaletrials.reporting.comparison import compare

    found, out = compare(*arguments.folders, errors=arguments.errors), arguments.out
    out = out or Path(relative(arguments.folders[0].resolve().parent))
    page = found.save(out if out.suffix == ".html" else out / "comparison.html")
    print(found, page, sep="\n\n")
    return 0


def _cache(arguments: argparse.Namespace) -> int:
    """Show where finished work and compiled kernels are kept, and how much of each."""
    from whaletrials.running.cache import cached_files, clear

    for kind, (folder, files) in cached_files().items():
        size = f"{len(files):,} files, {sum(files.values()) / 1e6:,.1f} MB"
        if arguments.clear:
            clear(folder, files)
        print(f"{'Deleted ' + kind if arguments.clear else kind.capitalize()}: {size}, in {folder}")
    return 0


def _refresh(arguments: argparse.Namespace) -> int:
    """Run notebooks again in place."""
    from whaletrials.reporting.rerun import rerun

    for path in arguments.notebooks:
        print(f"{path}: {len(rerun(path, refresh=True))} lines of output changed.")
    return 0


def _init(arguments: argparse.Namespace) -> int:
    """Make a working copy of the notebooks and data. Nothing is overwritten."""
    from whaletrials.files.workspace import quoted
    from whaletrials.reporting.working_copy import copy_study, copy_to

    study = None if arguments.study is None else copy_study(arguments.folder, arguments.study)
    copied, kept = copy_to(arguments.folder)
    print(
        f"Copied {copied} files to {arguments.folder}"
        + (f", and left {kept} as they were." if kept else ".")
    )
    print("Run whaletrials from that folder to use its notebooks and data.")
    if study:
        option = quoted(f"study={arguments.study}")
        print(
            f"{study}\nEdit its tables, and run: whaletrials report multi_stock_trials -p {option}"
        )
    return 0


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    print(f"Warning: {message}", file=sys.stderr)


def main(argv: list[str] | None = None) -> int:
    """Run the command and return its exit status: 2 for bad input, 1 for a run that failed."""
    arguments = _parser().parse_args(argv)
    # Where JupyterLab is installed, nbformat would spend seconds on a parser that it never uses.
    sys.modules.setdefault("rfc3987_syntax", None)  # type: ignore[arg-type]
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # A console may not be able to show Greek.
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            warnings.simplefilter("always", DataWarning)
            status = int(arguments.run(arguments))
        sys.stdout.flush()
        return status
    except BrokenPipeError:
        # The reader, such as `head`, has gone. Python would complain again as it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (InputError, RunError) as error:
        print(f"whaletrials: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt:
        print("\nStopped. Finished work is kept: run the same command to go on.", file=sys.stderr)
        return 128 + signal.SIGINT
