"""Run the corpus, sum up its rows, or compare two files of them run by run.

    python -m benchmarks.corpus run ROWS [--commit REV] [--seeds FIRST COUNT] [--groups ...] [--match TEXT]
    python -m benchmarks.corpus summary ROWS [--by form|family|group]
    python -m benchmarks.corpus compare BEFORE AFTER

`run` adds to ROWS the cases that are not yet in it. With --commit it runs that commit's package on today's
cases. The held-out families run only when their group is named.
"""

import argparse
import io
import json
import os
import re
import subprocess
import sys
import tarfile
from concurrent.futures import ProcessPoolExecutor, as_completed
from dataclasses import asdict
from multiprocessing import get_context
from pathlib import Path

ROOT = Path(__file__).parents[2]


def checked_out(revision):
    """A folder with that commit's package. It is kept, so that its kernels are compiled once."""

    def git(*arguments):
        return subprocess.run(["git", *arguments], cwd=ROOT, check=True, capture_output=True).stdout

    commit = git("rev-parse", "--verify", "--end-of-options", f"{revision}^{{commit}}").decode().strip()
    folder = ROOT / "build" / "corpus" / commit
    if not folder.exists():
        with tarfile.open(fileobj=io.BytesIO(git("archive", commit, "semialg"))) as archive:
            archive.extractall(folder, filter="data")
    return folder


def run(arguments):
    if arguments.commit:
        sys.path.insert(0, str(checked_out(arguments.commit)))
    os.environ.update(dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"], "1"))
    from benchmarks.corpus.cases import cases
    from benchmarks.corpus.scoring import run_case, run_shaken, warm_up
    from benchmarks.corpus.tables import described, read_rows

    runner = run_shaken if arguments.shake else run_case
    done = {row.name for row in read_rows(arguments.rows)} if arguments.rows.exists() else set()
    first, count = arguments.seeds
    chosen = [
        case
        for seed in range(first, first + count)
        for case in cases(seed)
        if case.group in arguments.groups and case.name not in done and re.search(arguments.match, case.name)
    ]
    with (
        ProcessPoolExecutor(arguments.jobs, get_context("spawn"), warm_up) as pool,
        arguments.rows.open("a", encoding="utf-8") as file,
    ):
        for future in as_completed(
            [pool.submit(runner, case, arguments.seconds, arguments.keep) for case in chosen]
        ):
            row = future.result()
            print(json.dumps(asdict(row)), file=file, flush=True)
            print(f"{row.name}: {described(row)}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    commands = parser.add_subparsers(dest="command", required=True)
    runner, summer, comparer = (commands.add_parser(name) for name in ("run", "summary", "compare"))
    runner.add_argument("rows", type=Path)
    runner.add_argument("--commit", metavar="REV")
    runner.add_argument("--seeds", type=int, nargs=2, default=(0, 1), metavar=("FIRST", "COUNT"))
    groups = ["random", "gallery", "relaxations"]
    runner.add_argument("--groups", nargs="+", choices=[*groups, "held out"], default=groups)
    runner.add_argument("--match", default="", help="a regular expression for 'family | form | seed'")
    runner.add_argument("--jobs", type=int, default=2)
    runner.add_argument("--seconds", type=float, default=40, help="of processor time for each run")
    runner.add_argument("--keep", type=Path, metavar="FOLDER", help="to save every result in")
    runner.add_argument(
        "--shake", action="store_true", help="halve or double every setting, anew in each run"
    )
    summer.add_argument("rows", type=Path)
    summer.add_argument("--by", choices=["form", "family", "group"], default="form")
    comparer.add_argument("files", type=Path, nargs=2, metavar="ROWS")
    arguments = parser.parse_args()
    if arguments.command == "run":
        run(arguments)
        return
    from benchmarks.corpus.tables import comparison, read_rows, summary

    if arguments.command == "summary":
        print(*summary(read_rows(arguments.rows), arguments.by), sep="\n")
    else:
        print(*comparison(*map(read_rows, arguments.files)), sep="\n")


if __name__ == "__main__":
    main()
