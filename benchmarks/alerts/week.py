"""Simulated weeks with the default rules: which attacks are caught, and what else pages."""

from datetime import datetime
from typing import Any, NamedTuple

import numpy as np

from benchmarks.alerts.network import (
    FIRST_MS,
    PANE_MS,
    PANES_AN_HOUR,
    SimulatedAttack,
    SimulatedNetwork,
)
from benchmarks.alerts.rig import DAY_MS, batch_of, open_rig

Incident = dict[str, Any]


class WeekOutcome(NamedTuple):
    """How a simulation went. Its first day has no attacks, and nothing is learned yet."""

    flows: int
    attacks: list[SimulatedAttack]
    missed: list[SimulatedAttack]
    #: Pages that overlap no attack on their subject: on the first day, and after it.
    first_day: list[Incident]
    false: list[Incident]


def _explains(attack: SimulatedAttack, incident: Incident) -> bool:
    times_ms = attack.flows[0]
    return bool(
        incident["subject"] == attack.subject
        and _time_ms(incident["start"]) <= times_ms.max() + PANE_MS
        and _time_ms(incident["end"]) >= times_ms.min() - PANE_MS
    )


def _catches(incident: Incident, attack: SimulatedAttack) -> bool:
    """A surge of completed connections is to be shown. Every other attack is to page."""
    pages = incident["severity"] != "info"
    return pages != (attack.kind == "surge") and _explains(attack, incident)


def _time_ms(text: str) -> int:
    return round(datetime.fromisoformat(text).timestamp() * 1000)


async def simulate(seed: int, days: int, peak_flows: int, panes_a_batch: int = 1) -> WeekOutcome:
    network = SimulatedNetwork(seed, days, peak_flows)
    attacks = [attack for day in range(1, days) for attack in network.attacks(day)]
    hostile = np.concatenate([attack.flows for attack in attacks], axis=1)
    batches = (hostile[0] - FIRST_MS) // PANE_MS // panes_a_batch
    total = 0
    with open_rig() as rig:
        for number, first in enumerate(range(0, days * 24 * PANES_AN_HOUR, panes_a_batch)):
            usual = map(network.usual, range(first, first + panes_a_batch))
            columns = np.concatenate([*usual, hostile[:, batches == number]], axis=1)
            await rig.feed(batch_of(columns[:, np.argsort(columns[0], kind="stable")]))
            await rig.pass_time(500 * panes_a_batch)
            total += columns.shape[1]
        await rig.engine.finish()
        incidents = rig.incidents()
    missed = [attack for attack in attacks if not any(_catches(each, attack) for each in incidents)]
    false = [
        each
        for each in incidents
        if each["severity"] != "info" and not any(_explains(attack, each) for attack in attacks)
    ]
    first_day = [each for each in false if _time_ms(each["end"]) < FIRST_MS + DAY_MS]
    later = [each for each in false if each not in first_day]
    return WeekOutcome(total, attacks, missed, first_day, later)


async def report(seeds: int, days: int, peak_flows: int) -> None:
    for seed in range(seeds):
        outcome = await simulate(seed, days, peak_flows)
        print(
            f"simulated, seed {seed}: {days} days, {outcome.flows:,} flows; "
            f"{len(outcome.attacks) - len(outcome.missed)} of {len(outcome.attacks)} attacks "
            f"caught; {len(outcome.first_day)} false pages on the first day, "
            f"and {len(outcome.false)} after it"
        )
        for attack in outcome.missed:
            print(f"  missed: {attack.kind}, {attack.subject}, {attack.flows.shape[1]:,} flows")
        for incident in outcome.first_day + outcome.false:
            print(f"  false: {incident['start']} {incident['summary']}")
