"""Judging one analysis against the truth."""

import json
from dataclasses import dataclass
from pathlib import Path

from .analyze import Alarm, Analysis
from .cases import DAY, HEALTHY, Case


@dataclass(frozen=True)
class Score:
    case: Case
    hits: list[Alarm]  # on the faulty cell, from the onset on
    false_alarms: list[Alarm]  # all others
    capacity_error: float | None  # as a share of the true capacity

    @property
    def missed(self) -> bool:
        return self.case.fault != HEALTHY and not self.hits

    @property
    def right_kind(self) -> bool:
        return any(hit.kind == self.case.fault.kind for hit in self.hits)

    @property
    def days_from_onset(self) -> float:
        return (min(hit.seconds for hit in self.hits) - self.case.onset) / DAY


def score(case: Case, analysis: Analysis, truth_path: Path) -> Score:
    truth = json.loads(truth_path.read_text())
    hits = [
        alarm
        for alarm in analysis.alarms
        if alarm.cell in truth["right_cells"] and alarm.seconds >= truth["onset_seconds"]
    ]
    estimate = analysis.amperehours
    error = None if estimate is None else estimate / truth["capacity_amperehours"] - 1
    return Score(case, hits, [alarm for alarm in analysis.alarms if alarm not in hits], error)
