"""The command line."""

import argparse
import re
import sys
import tempfile
from pathlib import Path

from . import check, report
from .analyze import AnalyzeError, analyze
from .cases import BRIEF, CHEMISTRY_NAMES, Case, every_case
from .generate import generate
from .score import Score, score


def seeds(text: str) -> range:
    match = re.fullmatch(r"(\d+)(?:-(\d+))?", text)
    if not match or int(match[1]) > int(match[2] or match[1]):
        raise argparse.ArgumentTypeError("must be a seed such as 3, or a rising range such as 1-10")
    return range(int(match[1]), int(match[2] or match[1]) + 1)


def add_selection(parser: argparse.ArgumentParser) -> None:
    which = parser.add_mutually_exclusive_group()
    which.add_argument("--seeds", type=seeds, default="1-2", metavar="A-B", help="56 packs for each (1-2)")
    which.add_argument("--brief", action="store_true", help="a few healthy and grossly faulty packs")
    parser.add_argument("--only", default="", metavar="TEXT", help="packs with this in their name")


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="python -m packs",
        description="Models LFP and lead-acid packs with PyBaMM, and scores cellbus's diagnosis on them.",
    )
    commands = parser.add_subparsers(dest="command", required=True)
    commands.add_parser("check", help="compare the stepping with PyBaMM's own solver")
    writing = commands.add_parser("generate", help="write logs, each with its truth")
    writing.add_argument("folder", type=Path, help="logs that are already there are kept")
    add_selection(writing)
    scoring = commands.add_parser("score", help="count misses and false alarms; with --brief, fail on any")
    scoring.add_argument("--cellbus", type=Path, required=True, metavar="PATH", help="the program to score")
    scoring.add_argument("--folder", type=Path, help="keep the logs here, and reuse those already there")
    add_selection(scoring)
    arguments = parser.parse_args()
    if arguments.command == "score" and not arguments.cellbus.is_file():
        parser.error(f"{arguments.cellbus} is not a file")
    if arguments.command != "check" and not selected(arguments):
        parser.error(f"no pack has {arguments.only!r} in its name; names are like {BRIEF[-1].name}")
    return arguments


def selected(arguments: argparse.Namespace) -> list[Case]:
    cases = BRIEF if arguments.brief else every_case(arguments.seeds)
    return [case for case in cases if arguments.only in case.name]


def score_one(case: Case, cellbus: Path, folder: Path | None) -> Score:
    # A scratch folder for each pack, because many seeds would fill a disk.
    with tempfile.TemporaryDirectory() as scratch:
        log = generate(case, folder or Path(scratch))
        return score(case, analyze(cellbus.resolve(), log), log.with_suffix(".json"))


def run_score(arguments: argparse.Namespace) -> bool:
    cases, scores = selected(arguments), []
    for number, case in enumerate(cases, start=1):
        if sys.stderr.isatty():
            print(f"{number}/{len(cases)} {case.name}", file=sys.stderr)
        scores.append(score_one(case, arguments.cellbus, arguments.folder))
    mistakes = report.mistakes(scores)
    print(report.table(scores), "", *mistakes, sep="\n")
    return not (arguments.brief and mistakes)


def run(arguments: argparse.Namespace) -> bool:
    if arguments.command == "check":
        results = [check.agrees(chemistry) for chemistry in CHEMISTRY_NAMES]
        return all(results)
    if arguments.command == "score":
        return run_score(arguments)
    for case in selected(arguments):
        print(generate(case, arguments.folder), flush=True)
    return True


def main() -> None:
    try:
        sys.exit(0 if run(parse_arguments()) else 1)
    except (AnalyzeError, ArithmeticError, OSError) as error:
        sys.exit(f"error: {error}")
    except KeyboardInterrupt:
        sys.exit(130)


if __name__ == "__main__":
    main()
