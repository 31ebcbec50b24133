"""Joins findings into incidents, and decides when each one fires and resolves.

A subject fires under one id at a time. Findings that lie apart in event time wait as episodes of
their own until the stream has passed the gap, since rows from another partition may still fill it.

    waiting ─ no other episode of the subject is firing, or it is already over ─► firing
    waiting ─ a more precise rule has reported the subject, or a wider prefix is ─► (dropped)
    firing ─ the stream has passed its end, and findings have stopped coming ─► resolved
    resolved ─ late rows carry its end past the present ─► firing
"""

import hashlib
import heapq
import ipaddress
import itertools
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import msgspec

from sketchstream.alerts.detection.episodes import Episode, until_of
from sketchstream.alerts.detection.evaluator import END_OF_TIME, RuleState
from sketchstream.alerts.triage.reports import IncidentKey, Report, Rivals
from sketchstream.streams.contract import NEVER, Store
from sketchstream_core.anomaly.rule import DAY_MS, HOUR_MS, MINUTE_MS
from sketchstream_core.durations import has_elapsed

#: In a replay, event time says little: an incident also needs this much wall time with no finding.
_CALM_MS = 2000
_CASES_A_TICK = 300
#: Rules that cross within this time of each other do so together.
_TIE_MS = 10 * MINUTE_MS
#: Rows this far behind the watermark have none to wait for, so a rival has this long to find them.
_LATE_MS = HOUR_MS
_LATE_RIVALS_MS = 30_000
_PREFIX = b"case:"
_FORGOTTEN = b"forgotten"
_EPISODES = msgspec.msgpack.Decoder(list[Episode])


class RuleHorizon(NamedTuple):
    """For one rule: no finding is expected from before `passed_ms`."""

    passed_ms: int
    #: Unlike `passed_ms`, this does not go back while late rows are read.
    watermark_ms: int
    quiet: bool


_RULE_REMOVED = RuleHorizon(END_OF_TIME, END_OF_TIME, quiet=True)


class Incidents:
    """The episodes of one shard's subjects, and the schedule on which each is looked at again."""

    def __init__(
        self,
        store: Store,
        states: Mapping[str, RuleState],
        limit: int,
        on_transition: Callable[[IncidentKey, Episode], None],
    ) -> None:
        self._store = store
        self._states = states
        self._limit = limit
        self._on_transition = on_transition
        self.cases = {
            msgspec.msgpack.decode(key[len(_PREFIX) :], type=IncidentKey): [
                each for each in _EPISODES.decode(value) if each.id or each.rule in states
            ]
            for key, value in store.scan(_PREFIX)
        }
        self.by_id = {each.id: (case, each) for case, each in self._all() if each.id}
        self.firing = {each.id for _, each in self._all() if each.status == "firing"}
        #: Findings that were dropped because every incident within the limit was still open.
        self.dropped = 0
        self._count = sum(map(len, self.cases.values()))
        self._forgotten_day = int(store.get(_FORGOTTEN) or NEVER)
        #: Keys to look at now; for each rule, a heap of those to look at by an event time.
        self._pending = dict.fromkeys(self.cases)
        self._due: dict[str, list[tuple[int, IncidentKey]]] = {}
        self._due_ms: dict[IncidentKey, int] = {}
        #: Keys that wait only for the wall clock.
        self._cooling: set[IncidentKey] = set()
        self._cooled_ms = 0
        self._unsaved: set[IncidentKey] = set()
        self._updated: set[str] = set()
        self._may_forget = True
        #: Prefixes that another shard may be about to report as part of a wider one, since when,
        #: and those of them that a checkpoint has passed.
        self._held: dict[IncidentKey, int] = {}
        self._held_over_checkpoint: set[IncidentKey] = set()

    def take(self, report: Report, now_ms: int, *, hold: bool = False) -> None:
        """With `hold`, a new incident does not fire before `release`."""
        case = report.key
        finding = report.finding
        state = self._states[report.rule]
        until_ms = until_of(state, finding)
        near = [
            each for each in self.cases.get(case, ()) if each.overlaps(finding.first_ms, until_ms)
        ]
        if not near:
            if self._has_rival(case, report.rivals, finding.first_ms):
                return
            if self._count >= self._limit and not self._forget_some():
                self.dropped += 1
                return
            near = [Episode.opened_by(state, report)]
            self.cases.setdefault(case, []).extend(near)
            self._count += 1
            if hold:
                self._held.setdefault(case, now_ms)
        episode = min(near, key=lambda each: (each.status != "firing", not each.id, each.first_ms))
        for other in near:
            if other is not episode and not other.id:
                episode.absorb(other)
                self._drop(case, other)
        episode.take(state, report)
        episode.touched_ms = now_ms
        self._unsaved.add(case)
        self._updated.add(episode.id)
        if episode.status != "firing":
            self._pending[case] = None

    def withdraw_within(self, report: Report) -> None:
        """Drop the held incidents that a report on a wider prefix speaks for."""
        wider = ipaddress.ip_network(report.key.subject)
        until_ms = until_of(self._states[report.rule], report.finding)
        for case in self._held:
            prefix = ipaddress.ip_network(case.subject)
            is_part = prefix.prefixlen > wider.prefixlen and prefix[0] in wider
            if is_part and case.rule == report.key.rule:
                for episode in self.cases.get(case, ()):
                    if not episode.id and episode.overlaps(report.finding.first_ms, until_ms):
                        self._drop(case, episode)

    def committed(self) -> None:
        self._held_over_checkpoint = set(self._held)

    def release(self, held_by_ms: int) -> None:
        """Free what has been held since a time, once a checkpoint has carried the others' news."""
        for case in sorted(self._held_over_checkpoint):
            if self._held[case] <= held_by_ms:
                del self._held[case]
                self._held_over_checkpoint.remove(case)
                self._pending[case] = None

    def adopt(self, case: IncidentKey, episodes: list[Episode]) -> None:
        """Store another shard's episodes, for whoever loads this one next."""
        self.cases.setdefault(case, []).extend(episodes)
        self._unsaved.add(case)

    def forget_as(self, other: "Incidents") -> None:
        """Give out no id that another shard may have forgotten."""
        if other._forgotten_day > self._forgotten_day:
            self._forgotten_day = other._forgotten_day
            self._store.put(_FORGOTTEN, b"%d" % self._forgotten_day)

    def has_been_open(self, case: IncidentKey, from_ms: int, to_ms: int) -> bool:
        return any(each.overlaps(from_ms, to_ms) for each in self.cases.get(case, ()))

    def advance(self, horizons: Mapping[str, RuleHorizon], now_ms: int) -> bool:
        """Fire and resolve what is due. True if there is more of it."""
        self._wake_by_event_time(horizons)
        self._wake_by_wall_clock(horizons, now_ms)
        for case in list(itertools.islice(self._pending, _CASES_A_TICK)):
            del self._pending[case]
            horizon = horizons.get(case.rule, _RULE_REMOVED)
            self._make_transitions(case, horizon, now_ms)
            self._schedule(case, horizon, now_ms)
        return bool(self._pending)

    def take_updates(self) -> list[tuple[IncidentKey, Episode]]:
        """The announced incidents whose figures may have changed since they were last given."""
        updated = self._updated
        self._updated = set()
        return [self.by_id[each] for each in sorted(updated) if each in self.by_id]

    def flush(self) -> Iterator[None]:
        unsaved = self._unsaved
        self._unsaved = set()
        for number, case in enumerate(unsaved, 1):
            if episodes := self.cases.get(case):
                self._store.put(_stored_key(case), msgspec.msgpack.encode(episodes))
            else:
                self._store.delete(_stored_key(case))
            if not number % _CASES_A_TICK:
                yield

    def _all(self) -> Iterator[tuple[IncidentKey, Episode]]:
        return ((case, each) for case, episodes in self.cases.items() for each in episodes)

    def _wake_by_event_time(self, horizons: Mapping[str, RuleHorizon]) -> None:
        for name, heap in self._due.items():
            while heap and heap[0][0] <= horizons[name].passed_ms:
                due_ms, case = heapq.heappop(heap)
                if self._due_ms.get(case) == due_ms:
                    del self._due_ms[case]
                    self._pending[case] = None

    def _wake_by_wall_clock(self, horizons: Mapping[str, RuleHorizon], now_ms: int) -> None:
        cooled = {case for case in self._cooling if horizons[case.rule].quiet}
        if abs(now_ms - self._cooled_ms) >= _CALM_MS / 2:
            cooled = set(self._cooling)
            self._cooled_ms = now_ms
        self._cooling -= cooled
        self._pending.update(dict.fromkeys(sorted(cooled)))

    def _make_transitions(self, case: IncidentKey, horizon: RuleHorizon, now_ms: int) -> None:
        episodes = sorted(self.cases.get(case, ()), key=lambda each: each.first_ms)
        for episode in episodes:
            if episode.status == "firing" and _is_over(episode, horizon, now_ms):
                self._resolve(case, episode)
        for episode in episodes:
            subject_is_free = all(each.status != "firing" for each in episodes)
            match episode.status:
                case "waiting" if case in self._held or _awaits_rivals(episode, horizon, now_ms):
                    continue
                case "waiting" if self._has_rival(case, episode.rivals, episode.first_ms):
                    self._drop(case, episode)
                case "waiting" if _is_over(episode, horizon, now_ms):
                    self._fire(case, episode)
                    self._resolve(case, episode)
                case "waiting" if subject_is_free:
                    self._fire(case, episode)
                case "resolved" if subject_is_free and _is_revived(episode, horizon):
                    self._fire(case, episode)

    def _schedule(self, case: IncidentKey, horizon: RuleHorizon, now_ms: int) -> None:
        """Look again when the first of its open episodes may be over, or free to fire."""
        ends_ms = [
            each.first_ms if _awaits_rivals(each, horizon, now_ms) else each.until_ms
            for each in self.cases.get(case, ())
            if each.status != "resolved"
        ]
        if not ends_ms:
            return
        due_ms = min(ends_ms)
        if due_ms <= horizon.passed_ms:
            self._cooling.add(case)
        elif due_ms != self._due_ms.get(case):
            self._due_ms[case] = due_ms
            heapq.heappush(self._due.setdefault(case.rule, []), (due_ms, case))

    def _has_rival(self, case: IncidentKey, rivals: Rivals, first_ms: int) -> bool:
        times_ms = first_ms - rivals.reach_ms, first_ms + _TIE_MS
        return any(self.has_been_open(case._replace(rule=name), *times_ms) for name in rivals.rules)

    def _drop(self, case: IncidentKey, episode: Episode) -> None:
        self.cases[case] = [each for each in self.cases[case] if each is not episode]
        if not self.cases[case]:
            del self.cases[case]
        self._unsaved.add(case)
        self._count -= 1

    def _fire(self, case: IncidentKey, episode: Episode) -> None:
        episode.id = episode.id or self._new_id(case, episode.first_ms)
        episode.status = "firing"
        self.by_id[episode.id] = case, episode
        self.firing.add(episode.id)
        self._announce(case, episode)

    def _resolve(self, case: IncidentKey, episode: Episode) -> None:
        episode.status = "resolved"
        episode.closed_ms = episode.until_ms
        self.firing.discard(episode.id)
        self._may_forget = True
        if state := self._states.get(episode.rule):
            episode.chart(state, episode.last_ms, episode.until_ms)
        self._announce(case, episode)

    def _announce(self, case: IncidentKey, episode: Episode) -> None:
        self._unsaved.add(case)
        self._updated.discard(episode.id)
        self._on_transition(case, episode)

    def _new_id(self, case: IncidentKey, first_ms: int) -> str:
        """The subject's nth incident of a day. A replay in another order finds the same ids, which
        it would not if they came from the moment of crossing."""
        day = first_ms // DAY_MS
        # Which numbers are taken is no longer known for a day that incidents were forgotten from.
        when = first_ms if day <= self._forgotten_day else day
        for number in range(len(self.cases[case]) + 1):
            digest = hashlib.blake2b(
                msgspec.json.encode([*case.parts, when, number]), digest_size=8
            )
            if (candidate := f"{case.rule}-{digest.hexdigest()}") not in self.by_id:
                break
        return candidate

    def _forget_some(self) -> bool:
        """Make room for a tenth of the limit, by forgetting resolved incidents, oldest first."""
        if not self._may_forget:
            return False
        resolved = [(case, each) for case, each in self._all() if each.status == "resolved"]
        resolved.sort(key=lambda held: (held[1].touched_ms, held[1].last_ms))
        for case, episode in resolved[: self._limit // 10 + 1]:
            self._drop(case, episode)
            del self.by_id[episode.id]
            self._forgotten_day = max(self._forgotten_day, episode.last_ms // DAY_MS)
            self._store.put(_FORGOTTEN, b"%d" % self._forgotten_day)
        self._may_forget = bool(resolved)
        return bool(resolved)


def _stored_key(case: IncidentKey) -> bytes:
    return _PREFIX + msgspec.msgpack.encode(case.parts)


def _is_over(episode: Episode, horizon: RuleHorizon, now_ms: int) -> bool:
    calm = horizon.quiet or has_elapsed(_CALM_MS, episode.touched_ms, now_ms)
    return calm and episode.until_ms <= horizon.passed_ms


def _is_revived(episode: Episode, horizon: RuleHorizon) -> bool:
    return episode.until_ms > max(episode.closed_ms, horizon.watermark_ms)


def _awaits_rivals(episode: Episode, horizon: RuleHorizon, now_ms: int) -> bool:
    """Until every partition has come as far as its start, a rival may lack the same rows."""
    has_rivals = episode.status == "waiting" and bool(episode.rivals.rules)
    is_late = episode.last_ms < horizon.watermark_ms - _LATE_MS
    still_coming = not horizon.quiet and 0 <= now_ms - episode.touched_ms < _LATE_RIVALS_MS
    return has_rivals and (horizon.passed_ms < episode.first_ms or (is_late and still_coming))
