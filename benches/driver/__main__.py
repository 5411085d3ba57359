"""The command line."""

import argparse
import resource
import signal
import sys
import time
from pathlib import Path

from . import build, report
from .bench import Bench, BenchError
from .exporters import collectd
from .rows import ROWS

DEFAULT_ROWS = [name for name in ROWS if name != "soak"]


def positive(text: str) -> int:
    if int(text) < 1:
        raise argparse.ArgumentTypeError("must be at least 1")
    return int(text)


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="benches/run",
        description="Measures cellbus beside its peers. A wrong value fails it; a missed target does not.",
        epilog="rows:\n"
        + "".join(f"  {name:<12}{row.title}\n" for name, row in ROWS.items())
        + f"\nDebian packages: python3-venv {collectd.PACKAGES}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("rows", nargs="*", metavar="ROW", help="by default all but the soak")
    parser.add_argument("--runs", type=positive, default=3, help="figures are the median of these (3)")
    parser.add_argument("--binary", type=Path, help="the cellbus to measure, instead of a release build")
    parser.add_argument("--brief", action="store_true", help="one small, short run that only checks values")
    parser.add_argument("--soak-minutes", type=positive, default=20, metavar="N", help="20 by default")
    arguments = parser.parse_args()
    for name in arguments.rows:
        if name not in ROWS:
            parser.error(f"unknown row {name!r}; choose from {', '.join(ROWS)}")
    if arguments.binary and not arguments.binary.is_file():
        parser.error(f"{arguments.binary} is not a file")
    return arguments


def run(arguments: argparse.Namespace) -> None:
    names = arguments.rows or (list(ROWS) if arguments.brief else DEFAULT_ROWS)
    if any(ROWS[name].needs_collectd for name in names):
        collectd.require()
    programs = build.debug() if arguments.brief else build.release(with_cellbus=not arguments.binary)
    bench = Bench(
        cellbus=arguments.binary.resolve() if arguments.binary else programs / "cellbus",
        examples=programs / "examples",
        brief=arguments.brief,
        soak_seconds=arguments.soak_minutes * 60,
    )
    print(report.machine())
    for name in names:
        row, started = ROWS[name], time.monotonic()
        runs = [row.measure(bench) for _ in range(1 if bench.brief or name == "soak" else arguments.runs)]
        print(f"\n{name}: {row.title} ({len(runs)} in {time.monotonic() - started:.0f} s)")
        print(report.table(runs, judge=not bench.brief), flush=True)


def main() -> None:
    arguments = parse_arguments()
    # An exception, unlike the default action, stops the child processes on its way out.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    most_files = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    try:
        run(arguments)
    except BenchError as error:
        sys.exit(f"error: {error}")
    except KeyboardInterrupt:
        sys.exit("interrupted")


main()
