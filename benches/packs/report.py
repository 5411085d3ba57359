"""Scores as Markdown."""

from collections import defaultdict
from statistics import median

from .cases import DAY, HEALTHY
from .score import Score

HEADINGS = (
    "Chemistry",
    "Duty",
    "Fault",
    "Size",
    "Packs",
    "Cell named",
    "Right kind",
    "Median days",
    "Packs with false alarms",
    "Capacity error: median, worst (packs)",
)


def table(scores: list[Score]) -> str:
    groups: dict[tuple[str, ...], list[Score]] = defaultdict(list)
    for score in scores:
        case = score.case
        groups[case.chemistry, case.duty, case.fault.kind, case.fault.description].append(score)
    rows = [HEADINGS, ("---",) * len(HEADINGS)]
    rows += [(*labels, *figures(group)) for labels, group in groups.items()]
    rows.append(("all", "", "", "", *figures(scores)))
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def figures(scores: list[Score]) -> tuple[str, ...]:
    named = [score for score in scores if score.hits]
    healthy = all(score.case.fault == HEALTHY for score in scores)
    return (
        str(len(scores)),
        "" if healthy else str(len(named)),
        "" if healthy else str(sum(score.right_kind for score in named)),
        f"{median(score.days_from_onset for score in named):.1f}" if named else "",
        str(sum(bool(score.false_alarms) for score in scores)),
        capacity_errors(scores),
    )


def capacity_errors(scores: list[Score]) -> str:
    errors = [100 * abs(score.capacity_error) for score in scores if score.capacity_error is not None]
    return f"{median(errors):.1f} %, {max(errors):.1f} % ({len(errors)})" if errors else ""


def mistakes(scores: list[Score]) -> list[str]:
    """A line for each false alarm and each miss, with the name of the log to look at."""
    false_alarms = [
        f"- False alarm in {score.case.name}: {alarm.kind}, cell {alarm.cell}, day {alarm.seconds / DAY:.1f}"
        for score in scores
        for alarm in score.false_alarms
    ]
    return false_alarms + [f"- Missed: {score.case.name}" for score in scores if score.missed]
