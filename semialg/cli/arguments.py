"""The command line. It only parses: the work, and every heavy import, is in commands.py."""

import gc
import os
import sys
import threading
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

import semialg
from semialg.errors import SemialgError

app = typer.Typer(
    help="Recover the semialgebraic support of a measure from its moments.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

Out = Annotated[Path | None, Option("--out", help="Folder for the set, its points and an HTML report.")]
Degree = Annotated[int | None, Option(help="Degree of kappa.")]
Samples = Annotated[float | None, Option(help="Number of candidates on the carrier, such as 50000 or 1e7.")]
Delta = Annotated[float | None, Option(help="Resolution of the points, in place of --samples.")]
Threshold = Annotated[str | None, Option(help="auto, feasible, a number, or a quantile such as 90%.")]
Seed = Annotated[int | None, Option(help="Seed of the random slices.")]
Dimension = Annotated[int | None, Option(help="Dimension of the support, if known: 1 for a curve.")]
Within = Annotated[
    list[str] | None,
    Option(help='A region that holds the support: "x >= 0 and x^2 + y^2 <= 4". If repeated, all hold.'),
]
Scheduler = Annotated[
    str | None, Option(help="threads, processes, synchronous, an address or a scheduler file.")
]
Workers = Annotated[int | None, Option(help="Start a cluster of this many processes on this machine.")]
CacheFolder = Annotated[Path | None, Option("--cache", help="Folder of task results to reuse.")]
AsJson = Annotated[bool, Option("--json", help="Print JSON for scripts.")]
Timeout = Annotated[float | None, Option(help="Seconds after which the work stops.")]
Result = Annotated[Path, Argument(help="A saved result's folder, or a recipe file to run.")]


def _commands() -> Any:
    from semialg.cli import commands

    return commands


def _given(**options: Any) -> dict[str, Any]:
    return {key: value for key, value in options.items() if value is not None}


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"semialg {semialg.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[bool, Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    pass


@app.command()
def run(
    recipes: Annotated[list[Path], Argument(help="Recipe files; several run as one graph.")],
    out: Out = None,
    degree: Degree = None,
    samples: Samples = None,
    delta: Delta = None,
    threshold: Threshold = None,
    seed: Seed = None,
    scheduler: Scheduler = None,
    workers: Workers = None,
    cache: CacheFolder = None,
    as_json: AsJson = False,
    timeout: Timeout = None,
    dimension: Dimension = None,
    within: Within = None,
) -> None:
    """Run recipe files. Options given here take the place of the files' own."""
    options = _given(degree=degree, samples=samples, delta=delta, threshold=threshold, seed=seed)
    options |= _given(dimension=dimension, within=within or None)
    commands = _commands()
    setting = commands.Setting(out, scheduler, workers, cache, as_json, timeout)
    raise typer.Exit(commands.run(recipes, options, setting))


@app.command()
def recover(
    file: Annotated[Path, Argument(help="A moment matrix or table, a point cloud, or a POEMA problem.")],
    variables: Annotated[str | None, Option(help="Their names, such as x,y,z.")] = None,
    basis: Annotated[
        str | None, Option(help="The tool that wrote the matrix, or its monomials: 1,x,y,x^2,...")
    ] = None,
    noise: Annotated[float | None, Option(help="Absolute error of the moments.")] = None,
    kind: Annotated[
        str | None, Option(help="matrix, table, points or problem, if the file is ambiguous.")
    ] = None,
    order: Annotated[int | None, Option(help="Order of the relaxation of a problem.")] = None,
    rank: Annotated[float | None, Option(help="Rank of the moment matrix, or a cut-off below 1.")] = None,
    out: Out = None,
    degree: Degree = None,
    samples: Samples = None,
    delta: Delta = None,
    threshold: Threshold = None,
    seed: Seed = None,
    scheduler: Scheduler = None,
    workers: Workers = None,
    cache: CacheFolder = None,
    as_json: AsJson = False,
    timeout: Timeout = None,
    outliers: Annotated[
        float | None, Option(help="Largest share of a cloud's points to set aside, such as 0.03.")
    ] = None,
    dimension: Dimension = None,
    within: Within = None,
) -> None:
    """Recover the set from a data file, without a recipe."""
    reading = _given(variables=variables, basis=basis, noise=noise, kind=kind, outliers=outliers)
    options = _given(
        degree=degree, samples=samples, delta=delta, threshold=threshold, seed=seed, order=order, rank=rank
    )
    options |= _given(dimension=dimension, within=within or None)
    commands = _commands()
    setting = commands.Setting(out, scheduler, workers, cache, as_json, timeout)
    raise typer.Exit(commands.recover(file, reading, options, setting))


@app.command()
def graph(
    recipes: Annotated[list[Path], Argument(help="Recipe files.")],
    out: Annotated[
        Path | None, Option("--out", help="Draw the graph to a .png, .svg or .pdf, or write a .dot.")
    ] = None,
) -> None:
    """Show the tasks of recipe files, without running them."""
    _commands().graph(recipes, out)


@app.command()
def export(
    result: Result,
    format: Annotated[
        str,
        Option(
            "--format",
            help="sympy, numpy, latex, mathematica, julia, matlab, smtlib or json; csv or ply for points.",
        ),
    ] = "sympy",
    refined: Annotated[bool, Option("--refined", help="Export the refined set.")] = False,
    best: Annotated[bool, Option("--best", help="Export the refined set if there is one.")] = False,
    sum_of_squares: Annotated[
        bool, Option("--sum-of-squares", help="Write kappa as a sum of squares.")
    ] = False,
    out: Annotated[Path | None, Option("--out", help="File to write; standard output if unset.")] = None,
) -> None:
    """Write a result for another tool."""
    _commands().export(result, format, refined, best, sum_of_squares, out)


@app.command()
def plot(
    result: Result,
    out: Annotated[Path, Option("--out", help="A .png, .svg or .pdf file.")] = Path("semialg.png"),
    kind: Annotated[str, Option(help="set, spectrum, kappa or all.")] = "all",
) -> None:
    """Draw a result."""
    _commands().plot(result, kind, out)


@app.command()
def doctor(
    install: Annotated[
        list[str] | None, Option(help="Download a back end, julia or tssos, and check it. May be repeated.")
    ] = None,
    check: Annotated[bool, Option("--check", help="Test the available back ends on known answers.")] = False,
) -> None:
    """List the back ends that are available."""
    from semialg.cli.doctor import examine

    raise typer.Exit(0 if examine(install or [], check) else 1)


def main() -> None:
    """Run a command; an error that input caused is printed without a traceback."""
    # Importing sympy and numba makes many objects that last; collecting as often as usual only walks them.
    gc.set_threshold(100_000, 20, 100)
    # Apple's BLAS can be held to one thread only before it loads.
    os.environ.setdefault("VECLIB_MAXIMUM_THREADS", "1")
    earlier = set(threading.enumerate())
    status: Any = 1
    try:
        app()
    except SemialgError as error:
        print(f"Error: {error}", file=sys.stderr)
    except SystemExit as ending:
        status = ending.code
    if status == 130:
        print("Interrupted.", file=sys.stderr)
    # After Ctrl-C or a timeout the files are already tidy, and a normal exit would wait for running tasks.
    if status == 130 or (status and any(map(_is_busy, set(threading.enumerate()) - earlier))):
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(status)
    sys.exit(status)


def _is_busy(thread: threading.Thread) -> bool:
    if not thread.name.startswith("semialg-task"):
        return False
    thread.join(2)
    return thread.is_alive()
