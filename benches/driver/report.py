"""Figures, their targets, and the table of their medians."""

import os
import platform
import re
from dataclasses import dataclass
from pathlib import Path
from statistics import median


@dataclass(frozen=True)
class Figure:
    name: str
    value: float
    unit: str = ""
    at_most: float | None = None
    at_least: float | None = None


def machine() -> str:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    return (
        f"{model[1] if model else platform.machine()}, {os.cpu_count()} cores, Linux {platform.release()}, "
        f"Python {platform.python_version()}, load {os.getloadavg()[0]:.1f}"
    )


def number(value: float) -> str:
    return f"{value:.0f}" if abs(value) >= 1000 else f"{value:.4g}"


def verdict(figure: Figure, value: float) -> str:
    if figure.at_most is not None:
        return f"{'met' if value <= figure.at_most else 'MISSED'}: at most {number(figure.at_most)}"
    if figure.at_least is not None:
        return f"{'met' if value >= figure.at_least else 'MISSED'}: at least {number(figure.at_least)}"
    return ""


def table(runs: list[list[Figure]], judge: bool) -> str:
    """Each figure's median and range. A ratio is taken within a run, so both sides met the same machine."""
    lines = []
    for same in zip(*runs, strict=True):
        figure, values = same[0], [figure.value for figure in same]
        spread = f"({number(min(values))} to {number(max(values))})" if len(values) > 1 else ""
        target = verdict(figure, median(values)) if judge else ""
        lines.append(f"  {figure.name:<58}{number(median(values)):>9} {figure.unit:<4}{spread:<22}{target}")
    return "\n".join(line.rstrip() for line in lines)
