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
from collections.abc import Callable
from pathlib import Path
from typing import TypeAlias

from whaletrials import __version__
from whaletrials.errors import DataWarning, InputError, RunError, check_whole

_Commands: TypeAlias = "argparse._SubParsersAction[argparse.ArgumentParser]"
_MOST_JOBS = 1024
# Exit statuses. A command that succeeds gives 0.
_FAILED = 1
_BAD_INPUT = 2
_INTERRUPTED = 128 + signal.SIGINT


class _Once(argparse.Action):
    """Stores an option's value, and refuses a second that would silently replace it."""

    def __call__(
        self,
        parser: argparse.ArgumentParser,
        namespace: argparse.Namespace,
        values: object,
        option: str | None = None,
    ) -> None:
        given = vars(namespace).setdefault("_given", {})
        first_values = given.setdefault(self.dest, values)
        if first_values != values:
            parser.error(f"{option} is given twice")
        setattr(namespace, self.dest, values)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="whaletrials", description="Whale catch-limit trials, from notebooks to reports."
    )
    parser.add_argument("--version", action="version", version=f"whaletrials {__version__}")
    commands = parser.add_subparsers(title="commands", required=True, metavar="COMMAND")
    _declare_list(_command(commands, "list", _list))
    _declare_report(_command(commands, "report", _report))
    _declare_limit(_command(commands, "limit", _limit))
    _declare_check(_command(commands, "check", _check))
    _declare_compare(_command(commands, "compare", _compare))
    _declare_cache(_command(commands, "cache", _cache))
    _declare_refresh(_command(commands, "refresh", _refresh))
    _declare_init(_command(commands, "init", _init))
    return parser


def _command(
    commands: _Commands, name: str, run: Callable[[argparse.Namespace], int]
) -> argparse.ArgumentParser:
    """Add a subcommand. Its help is the docstring of `run`, which returns its exit status."""
    parser = commands.add_parser(name, help=run.__doc__, description=run.__doc__)
    parser.set_defaults(run=run)
    parser.register("action", None, _Once)  # For every option that names no other action.
    return parser


def _declare_list(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "name", nargs="?", metavar="NAME", help="a report, or the path of a notebook"
    )


def _list(arguments: argparse.Namespace) -> int:
    """Show the reports, or one report's parameters."""
    from whaletrials.reporting import parameters, plan
    from whaletrials.reporting.value_texts import as_text

    if not arguments.name:
        for name, path in plan.reports().items():
            print(f"{name:<18} {parameters.title(path)}")
        return 0
    path = plan.find(arguments.name)
    print(f"{path.stem}: {parameters.title(path)}\n")
    for parameter in parameters.declared(path).values():
        line = f"{parameter.name}: {parameter.kind} = {as_text(parameter.default)}"
        if parameter.full != parameter.default:
            line += f"  (--full: {as_text(parameter.full)})"
        print(line)
        print(textwrap.indent(textwrap.fill(parameter.meaning, 90), "    "))
    return 0


def _declare_report(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("names", nargs="*", metavar="NAME", help="reports or notebooks (default: the main four)")
    add("--all", action="store_true", help="every report")
    add(
        "-p",
        dest="pairs",
        action="append",
        default=[],
        metavar="name=value",
        help="set a parameter; repeatable; lists are comma-separated",
    )
    add("--params", type=Path, metavar="FILE", help="parameters, or named sets of them, in YAML")
    add("--full", action="store_true", help="every trial, at the paper's replicates or more")
    add("--out", type=Path, metavar="DIR", help="default reports/, or reports/full/ with --full")
    add("--jobs", type=int, metavar="N", help="processes to use (default: all cores)")
    add("--cluster", metavar="ADDRESS", help="send the work to this dask scheduler")
    add("--fresh", action="store_true", help="ignore work kept from earlier runs")


def _report(arguments: argparse.Namespace) -> int:
    """Run notebooks and render them as reports."""
    from whaletrials.reporting import plan

    names = list(arguments.names)
    if arguments.all:
        names.extend(plan.reports())
    runs = plan.plan(names, pairs=arguments.pairs, file=arguments.params, full=arguments.full)
    settings: dict[str, str | None] = {}
    if arguments.jobs is not None:
        jobs = check_whole("--jobs", arguments.jobs, low=1, high=_MOST_JOBS)
        settings["WHALETRIALS_JOBS"] = str(jobs)
    if arguments.fresh:
        settings["WHALETRIALS_FRESH"] = uuid.uuid4().hex
    if arguments.cluster:
        from whaletrials.running.cluster import connect

        with connect(arguments.cluster):  # A wrong address is found before any work.
            settings["WHALETRIALS_CLUSTER"] = arguments.cluster

    from whaletrials.reporting.batch import build_all
    from whaletrials.reporting.execute import environment

    usual_folder = Path("reports/full" if arguments.full else "reports")
    with environment(settings):
        return build_all(runs, out=arguments.out or usual_folder)


def _declare_limit(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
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


def _limit(arguments: argparse.Namespace) -> int:
    """Compute a catch limit, by the Catch Limit Algorithm or another rule."""
    from whaletrials.advice.limits import catch_limit

    result = catch_limit(
        arguments.catches,
        arguments.surveys,
        arguments.year,
        tuning=arguments.tuning,
        rule=arguments.rule,
        area=arguments.area,
        cascade=arguments.cascade,
        cap=arguments.cap,
        sex_ratio=arguments.sex_ratio,
        phase_out=arguments.phase_out,
        cycle=arguments.cycle,
    )
    print(*result.readings, sep="\n", file=sys.stderr)
    for remark in result.remarks:
        print(f"Note: {remark}", file=sys.stderr)
    print(json.dumps(result.as_dict()) if arguments.json else result)
    return 0


def _declare_check(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "files",
        nargs="+",
        metavar="FILE",
        help="tables (with any choices after ::), studies or notebooks",
    )
    add(
        "--as",
        dest="kind",
        choices=["catches", "surveys", "indices", "sightings"],
        help="the kind of table (default: whichever it looks like)",
    )


def _check(arguments: argparse.Namespace) -> int:
    """Say how a table or a study is read, without running a model; or that a notebook still holds."""
    status = 0
    for name in arguments.files:
        if name.endswith(".ipynb"):
            from whaletrials.reporting.rerun import rerun

            differences = rerun(Path(name), refresh=False)
            print("\n".join(differences) or f"{name} gives the numbers that are saved in it.")
            if differences:
                status = _FAILED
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
    readings = study.readings if study else checking.readings(name, kind)
    for reading in readings:
        print(reading)
        for remark in reading.remarks:
            print(f"  note: {remark}")
    if study:
        print(study)


def _declare_compare(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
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


def _compare(arguments: argparse.Namespace) -> int:
    """Say what differs between runs, and make a page of it. A difference is not an error."""
    from whaletrials.files.workspace import relative
    from whaletrials.reporting.comparison import compare

    comparison = compare(*arguments.folders, errors=arguments.errors)
    out = arguments.out or Path(relative(arguments.folders[0].resolve().parent))
    if out.suffix != ".html":
        out = out / "comparison.html"
    page = comparison.save(out)
    print(comparison, page, sep="\n\n")
    return 0


def _declare_cache(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--clear", action="store_true", help="delete it; later runs compile and compute afresh"
    )


def _cache(arguments: argparse.Namespace) -> int:
    """Show where finished work and compiled kernels are kept, and how much of each."""
    from whaletrials.running.cache import cached_files, clear

    for kind, (folder, files) in cached_files().items():
        megabytes = sum(files.values()) / 1e6
        size = f"{len(files):,} files, {megabytes:,.1f} MB"
        if arguments.clear:
            clear(folder, files)
            print(f"Deleted {kind}: {size}, in {folder}")
        else:
            print(f"{kind.capitalize()}: {size}, in {folder}")
    return 0


def _declare_refresh(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("notebooks", nargs="+", type=Path, metavar="NOTEBOOK")


def _refresh(arguments: argparse.Namespace) -> int:
    """Run notebooks again in place."""
    from whaletrials.reporting.rerun import rerun

    for path in arguments.notebooks:
        differences = rerun(path, refresh=True)
        print(f"{path}: {len(differences)} lines of output changed.")
    return 0


def _declare_init(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=Path, metavar="DIR")
    add("--study", metavar="NAME", help="also write DIR/NAME, a small multi-stock study to edit")


def _init(arguments: argparse.Namespace) -> int:
    """Make a working copy of the notebooks and data. Nothing is overwritten."""
    from whaletrials.files.workspace import quoted
    from whaletrials.reporting.working_copy import copy_study, copy_to

    news_of_study = ""
    if arguments.study is not None:
        news_of_study = copy_study(arguments.folder, arguments.study)
    copied, kept = copy_to(arguments.folder)
    ending = f", and left {kept} as they were." if kept else "."
    print(f"Copied {copied} files to {arguments.folder}{ending}")
    print("Run whaletrials from that folder to use its notebooks and data.")
    if news_of_study:
        option = quoted(f"study={arguments.study}")
        print(news_of_study)
        print(f"Edit its tables, and run: whaletrials report multi_stock_trials -p {option}")
    return 0


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    print(f"Warning: {message}", file=sys.stderr)


def main(argv: list[str] | None = None) -> int:
    """Run the command and return its exit status: 2 for bad input, 1 for a run that failed.

    Args:
        argv: the words that follow `whaletrials`. By default, those that were typed.
    """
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
        return _FAILED
    except (InputError, RunError) as error:
        print(f"whaletrials: {error}", file=sys.stderr)
        return _BAD_INPUT if isinstance(error, InputError) else _FAILED
    except KeyboardInterrupt:
        print("\nStopped. Finished work is kept: run the same command to go on.", file=sys.stderr)
        return _INTERRUPTED
