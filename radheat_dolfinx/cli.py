"""The ``radheat`` command."""

import argparse
import gc
import importlib
import os
import re
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

from radheat_dolfinx import __version__
from radheat_dolfinx.errors import CaseError, Interrupted, RadheatError, RunError
from radheat_dolfinx.runtime import launch
from radheat_dolfinx.runtime.watchdog import watched

if TYPE_CHECKING:
    from radheat_dolfinx.case.definition import Case

# The exit status that a shell gives a process ended by SIGPIPE.
_CLOSED_PIPE = 128 + signal.SIGPIPE
_NUMBER = re.compile(r"[-+]?[\d.]+(e[-+]?\d+)?", re.IGNORECASE)


def main(arguments: list[str] | None = None) -> int:
    """Run the command with these arguments, by default the process's own.

    Return its exit status.
    """
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # batch queues often have an ASCII locale
            stream.reconfigure(errors="backslashreplace")
    args = _parser().parse_args(_one_each(sys.argv[1:] if arguments is None else arguments))
    try:
        with watched(until_exit=arguments is None):
            args.action(args)
        sys.stdout.flush()
    except BrokenPipeError:  # the reader, such as head, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _CLOSED_PIPE
    except (RadheatError, KeyboardInterrupt, MemoryError) as caught:
        return _failed(caught, getattr(args, "case", None))
    return 0


def _one_each(arguments: list[str]) -> list[str]:
    """Give each number after --temperature a flag of its own, so that the case may follow them."""
    words: list[str] = []
    for word in arguments:
        flag, _, value = words[-1].partition("=") if words else ("", "", "")
        if len(flag) > 2 and "--temperature".startswith(flag) and _NUMBER.fullmatch(word):
            words[-1:] = [*words[-1:] * bool(value), f"{flag}={word}"]
        else:
            words.append(word)
    return words


def _failed(caught: BaseException, case: Path | None) -> int:
    """Report an error once, however many ranks have it, and give the exit status."""
    error: RadheatError | Interrupted
    if isinstance(caught, CaseError) and case is not None:
        error = CaseError(str(case), str(caught))
    elif isinstance(caught, RadheatError | Interrupted):
        error = caught
    elif isinstance(caught, MemoryError):
        error = RunError("the memory ran out. Use fewer cells, or fewer ranks on each node.")
    else:
        error = Interrupted(signal.SIGINT)
    rank, size = launch.rank_and_size()
    if size > 1 and not hasattr(caught, "first_rank"):  # the other ranks may not know of it
        launch.abort_in_turn(error)
    if rank == getattr(caught, "first_rank", 0):
        launch.report(error)
    return error.exit_status


class _Parser(argparse.ArgumentParser):
    """A parser whose errors end the whole job, with one message."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self._negative_number_matcher = re.compile(f"{_NUMBER.pattern}$", re.IGNORECASE)  # as -1e5

    def error(self, message: str) -> NoReturn:
        if launch.rank_and_size()[1] > 1:
            launch.abort_in_turn(CaseError(self.prog, f"{message}. See {self.prog} --help."))
        super().error(message)


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="radheat",
        description="Temperature with error bars in composites that conduct and radiate heat.",
    )
    parser.add_argument("--version", action="version", version=f"radheat {__version__}")
    commands = parser.add_subparsers(
        required=True, metavar="{run,check,fit,size,conductivity,report,example}"
    )
    run = commands.add_parser("run", help="run a case; also under mpirun")
    check = commands.add_parser("check", help="validate a case, and describe it")
    effective = commands.add_parser("conductivity", help="find a body's effective conductivity")
    fit = commands.add_parser("fit", help="fit the uncertain parameters to the measurements")
    size = commands.add_parser("size", help="find the value of a parameter that meets the limits")
    actions = {run: _run, check: _check, fit: _fit, size: _size, effective: _conductivity}
    for command, action in actions.items():
        command.set_defaults(action=action)
        command.add_argument("case", type=Path, metavar="CASE.toml")
        command.add_argument(
            "--set",
            action="extend",
            nargs="+",
            default=[],
            metavar="KEY=VALUE",
            help="change keys of the case, as in time.step=5e-4",
        )
    check.add_argument("--ranks", type=_count, metavar="N", help="state the memory for N ranks")
    for command, suffix in {
        run: "",
        fit: "-fit",
        size: "-size",
        effective: "-conductivity",
    }.items():
        command.set_defaults(suffix=suffix)
        folder = f"default: results/CASE{suffix}"
        command.add_argument("-o", "--output", type=Path, metavar="DIR", help=folder)
        command.add_argument("--no-plots", action="store_true", help="no pictures and no report")
        command.add_argument("--overwrite", action="store_true", help="replace other results")
        command.add_argument("--quiet", action="store_true", help="write only warnings and errors")
    size.add_argument("--vary", required=True, metavar="NAME", help="the parameter")
    size.add_argument(
        "--between", required=True, nargs=2, type=float, metavar=("A", "B"), help="its range"
    )
    size.add_argument("--chance", type=float, metavar="P", help="of passing the likeliest limit")
    effective.add_argument("--sides", default="insulated", metavar="{insulated,periodic}")
    effective.add_argument("--axes", nargs="+", metavar="AXIS", help="of x, y and z; default: all")
    effective.add_argument(
        "--temperature",
        type=float,
        action="append",
        metavar="T [T ...]",
        help="one or more, at which conduction and radiation are counted",
    )
    effective.add_argument("--no-lower-bound", action="store_true", help="skip the finite volumes")
    report = commands.add_parser("report", help="write the report of a stored result")
    report.set_defaults(action=_report)
    report.add_argument("folder", type=Path, metavar="FOLDER")
    report.add_argument(
        "-o", "--output", type=Path, metavar="FILE", help="default: FOLDER/report.html"
    )
    example = commands.add_parser("example", help="list the built-in cases, or print one")
    example.set_defaults(action=_example)
    example.add_argument("name", nargs="?", metavar="NAME")
    return parser


def _count(text: str) -> int:
    if not text.isdecimal() or not int(text):
        raise argparse.ArgumentTypeError(f"must be a whole number above 0, not {text!r}")
    return int(text)


@contextmanager
def _importing() -> Iterator[None]:
    """Pause the garbage collector during imports, which make many objects but no garbage."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def _case(args: argparse.Namespace) -> "Case":
    """The command's case. Under a launcher the first rank reads it for all."""
    if launch.launched_ranks() == 1:  # then bad input is refused before the slow imports
        from radheat_dolfinx.case.toml_file import load_case

        return load_case(args.case, args.set)

    from radheat_dolfinx.pipeline.job import common_case, job, require_same

    with job() as (comm, _):
        require_same(comm, "commands", [args.action.__name__, args.case.name, args.set])
        # The root reads while the others import, and imports while they unpack the case.
        if not comm.is_root:
            importlib.import_module("radheat_dolfinx.pipeline.run")
        case = common_case(comm, args.case, args.set)
        importlib.import_module("radheat_dolfinx.pipeline.run")
        return case


def _options(args: argparse.Namespace) -> dict[str, Any]:
    """The arguments that all functions with an output folder take."""
    return {
        "output": args.output or Path("results") / f"{args.case.stem}{args.suffix}",
        "overwrite": args.overwrite,
        "plots": not args.no_plots,
        "progress": not args.quiet,
    }


def _show(args: argparse.Namespace, answer: object) -> None:
    from radheat_dolfinx.runtime.stack import MPI

    if MPI.COMM_WORLD.rank == 0 and not args.quiet:
        print(answer)


def _run(args: argparse.Namespace) -> None:
    with _importing():
        case = _case(args)
        from radheat_dolfinx.pipeline.run import solve
        from radheat_dolfinx.results.wording import answer

    _show(args, answer(solve(case, **_options(args))))


def _fit(args: argparse.Namespace) -> None:
    with _importing():
        case = _case(args)
        from radheat_dolfinx.pipeline.studies.fitting import fit

    _show(args, fit(case, **_options(args)))


def _size(args: argparse.Namespace) -> None:
    with _importing():
        case = _case(args)
        from radheat_dolfinx.pipeline.studies.sizing import size

    _show(args, size(case, args.vary, args.between, args.chance, **_options(args)))


def _conductivity(args: argparse.Namespace) -> None:
    case = _case(args)
    from radheat_dolfinx.pipeline.homogenisation import conductivity

    found = conductivity(
        case,
        sides=args.sides,
        axes=args.axes and "".join(args.axes).replace(",", ""),
        temperature=args.temperature,
        lower_bound=not args.no_lower_bound,
        **_options(args),
    )
    _show(args, found)


def _check(args: argparse.Namespace) -> None:
    case = _case(args)

    from radheat_dolfinx.pipeline.describe import check
    from radheat_dolfinx.pipeline.job import job

    with job() as (comm, _):
        ranks = (comm.size, comm.on_node) if args.ranks is None else (args.ranks, 1)
        if comm.is_root:
            with comm.alone() as root:
                for line in check(root, case, *ranks):
                    print(line, flush=True)


def _report(args: argparse.Namespace) -> None:
    from radheat_dolfinx.report.document import report_of_folder

    if launch.is_first_rank():
        print(report_of_folder(args.folder, args.output))


def _example(args: argparse.Namespace) -> None:
    from radheat_dolfinx.case.toml_file import example_text, examples

    if args.name is not None:
        print(example_text(args.name), end="")
        return
    for name, text in examples().items():
        print(f"{name:<16}{text.splitlines()[0].lstrip('# ')}")
