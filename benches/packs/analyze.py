"""Running `cellbus analyze` on a log."""

import json
import subprocess
from dataclasses import dataclass
from pathlib import Path

TIMEOUT_SECONDS = 300
IS_ALARM = {"info": False, "warning": True, "critical": True}


class AnalyzeError(Exception):
    pass


@dataclass(frozen=True)
class Alarm:
    """A finding at warning or worse."""

    kind: str
    cell: int | None
    seconds: float


@dataclass(frozen=True)
class Analysis:
    alarms: list[Alarm]
    amperehours: float | None


def analyze(cellbus: Path, log: Path) -> Analysis:
    command = [str(cellbus), "analyze", str(log), "--json"]
    try:
        run = subprocess.run(command, capture_output=True, text=True, timeout=TIMEOUT_SECONDS, check=False)
    except (OSError, subprocess.TimeoutExpired) as error:
        raise AnalyzeError(f"{log.name}: {error}") from error
    # The exit status may stand for the findings, so a failure is told by there being no report.
    try:
        return parse(run.stdout)
    except (ValueError, KeyError, TypeError) as error:
        why = f"exit status {run.returncode}, {error!r}"
        raise AnalyzeError(f"{log.name}: no readable report ({why})\n{run.stderr}".strip()) from error


def parse(text: str) -> Analysis:
    report = json.loads(text)
    alarms = [
        Alarm(finding["finding"], finding["cell"], float(finding["time"]))
        for finding in report["findings"]
        if IS_ALARM[finding["severity"]]
    ]
    return Analysis(alarms, report["estimates"]["capacity_amperehours"])
