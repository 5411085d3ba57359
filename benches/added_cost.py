#!/usr/bin/env python3
"""Compares the CPU and memory of two builds of cellbus that poll 1,000 simulated Seplos packs at once."""

import argparse
import contextlib
import json
import re
import subprocess
import tempfile
import time
import urllib.request
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO

BUSES, UNITS = 100, 10
WARM_UP_SECONDS = 20


@contextlib.contextmanager
def started(*command: str | Path, log: IO[str] | int) -> Iterator[subprocess.Popen[str]]:
    with subprocess.Popen(command, text=True, stdout=subprocess.PIPE, stderr=log) as process:
        try:
            yield process
        finally:
            process.terminate()


class Daemon:
    def __init__(self, stack: contextlib.ExitStack, binary: Path, config: Path) -> None:
        log = config.with_suffix(".log")
        command = (binary, "run", "--config", config)
        self.process = stack.enter_context(started(*command, log=stack.enter_context(log.open("w"))))
        while not (found := re.search(r"listening on (http://\S+) ", log.read_text())):
            if self.process.poll() is not None:
                raise SystemExit(log.read_text())
            time.sleep(0.1)
        self.url = found[1]

    def polls(self) -> int:
        with urllib.request.urlopen(self.url + "/metrics") as lines:
            return sum(int(line.split()[-1]) for line in lines if line.startswith(b"cellbus_polls_total"))

    def cpu_seconds(self) -> float:
        threads = Path(f"/proc/{self.process.pid}/task").glob("*/schedstat")
        return sum(int(thread.read_text().split()[0]) for thread in threads) / 1e9

    def peak_mebibytes(self) -> float:
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return int(status.split("VmHWM:")[1].split()[0]) / 1024


def write_config(stack: contextlib.ExitStack, path: Path, simulator: Path, interval: str, more: str) -> Path:
    command = (
        simulator,
        "simulate",
        "--map",
        "seplos-v3",
        "--port",
        "tcp://127.0.0.1:0",
        "--unit",
        f"1-{UNITS}",
    )
    process = stack.enter_context(started(*command, log=subprocess.DEVNULL))
    assert process.stdout
    port = process.stdout.readline().strip()
    text = f"[http]\nlisten = '127.0.0.1:0'\n{more}\n"
    for bus in range(BUSES):
        text += f"[[bus]]\nname = 'b{bus}'\nport = '{port}'\ntimeout = '5s'\ngap = '0ms'\nbaud = 921600\n"
        text += f"[[device]]\nname = 'p{bus}'\nbus = 'b{bus}'\nmap = 'seplos-v3'\nunits = '1-{UNITS}'\n"
        text += f"interval = '{interval}'\n"
    path.write_text(text)
    return path


def fill_trends(file: Path) -> None:
    """Repeats the last step for a whole day, as in a daemon that has run for that long."""
    saved = json.loads(file.read_text().split("\n", 1)[1])
    trends = saved["history"]["health"]["trends"]
    trends["steps"] = list(range(trends["steps"][-1] - 287, trends["steps"][-1] + 1))
    for series in trends["series"].values():
        series["means"] = series["means"][-1:] * 288
    body = json.dumps(saved)
    file.write_text(f"# cellbus state 1 crc32 {zlib.crc32(body.encode()):08x}\n{body}")


def measure(daemons: dict[str, Daemon], seconds: int) -> None:
    time.sleep(WARM_UP_SECONDS)
    before = {name: (daemon.polls(), daemon.cpu_seconds()) for name, daemon in daemons.items()}
    time.sleep(seconds)
    for name, daemon in daemons.items():
        cpu, polls = daemon.cpu_seconds() - before[name][1], daemon.polls() - before[name][0]
        memory = daemon.peak_mebibytes()
        print(f"{name}: {polls} polls, {cpu / polls * 1e6:.1f} µs of CPU each, {memory:.1f} MiB")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("old", type=Path, help="a build that runs without [state]")
    parser.add_argument("new", type=Path, help="a build that runs with it")
    parser.add_argument("--interval", default="1s")
    parser.add_argument(
        "--seconds", type=int, default=600, help="600 by default, so that one save is included"
    )
    arguments = parser.parse_args()
    old, new = arguments.old.resolve(), arguments.new.resolve()
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        state = "[state]\ndirectory = 'state'"
        old_config = write_config(stack, folder / "old.toml", old, arguments.interval, "")
        new_config = write_config(stack, folder / "new.toml", old, arguments.interval, state)
        with contextlib.ExitStack() as first_run:
            Daemon(first_run, new, new_config)
            time.sleep(WARM_UP_SECONDS / 2)
        for file in folder.glob("state/devices/*.state"):
            fill_trends(file)
        measure(
            {"old": Daemon(stack, old, old_config), "new": Daemon(stack, new, new_config)}, arguments.seconds
        )


main()
