"""Turns what the stage holds into the records that people read."""

from collections.abc import Mapping
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import msgspec

from sketchstream.alerts import wording
from sketchstream.alerts.detection.episodes import Episode
from sketchstream.alerts.detection.evaluator import RuleState
from sketchstream.alerts.records import Alert, ChartPoint, Status
from sketchstream.alerts.triage.reports import IncidentKey

_EPOCH = datetime.fromtimestamp(0, UTC)
#: Within these, a time can be spelled in any zone.
_EARLIEST_MS = -62_135_400_000_000
_LATEST_MS = 253_402_100_000_000


def spelled(time_ms: int, zone: ZoneInfo) -> str:
    moment = _EPOCH + timedelta(milliseconds=min(max(time_ms, _EARLIEST_MS), _LATEST_MS))
    return moment.astimezone(zone).isoformat(timespec="seconds")


def alert_of(
    case: IncidentKey, episode: Episode, states: Mapping[str, RuleState], zone: ZoneInfo
) -> Alert:
    status: Status = "firing" if episode.status == "firing" else "resolved"
    if episode.rule not in states:
        assert episode.record, "only an announced incident outlives its rule"
        return msgspec.structs.replace(episode.record, status=status)
    rule = states[episode.rule].rule
    worst = episode.worst
    evidence = episode.evidence
    return Alert(
        id=episode.id,
        rule=case.rule,
        status=status,
        severity=evidence.severity or rule.settings.severity,
        subject=case.subject,
        start=spelled(episode.first_ms, zone),
        end=spelled(episode.last_ms, zone),
        direction="below" if case.collapse else "above",
        measure=wording.measure_of(rule),
        window=wording.duration_texts(wording.window_ms(rule, worst))[0],
        distinct=worst.distinct,
        low=worst.low,
        high=worst.high,
        threshold=worst.threshold,
        baseline=worst.baseline,
        examples=list(episode.examples),
        summary=wording.summary(rule, case, worst, evidence, len(episode.keys) - 1),
        traffic=evidence.traffic,
        network=evidence.network,
        vector=evidence.vector,
        packets_per_second=evidence.packets_per_second,
        bytes_per_second=evidence.bytes_per_second,
        exception=evidence.exception,
    )


def series_of(episode: Episode, zone: ZoneInfo) -> list[ChartPoint]:
    return [
        ChartPoint(
            time=spelled(at_ms, zone), distinct=count, threshold=threshold, baseline=baseline
        )
        for at_ms, (count, threshold, baseline) in sorted(episode.points.items())
    ]
