"""What a run has concluded, in the terms in which two runs must agree."""

import json
from collections import defaultdict
from dataclasses import dataclass

#: The ranks topic leaves out moves below a ten-thousandth.
RANK_TOLERANCE = 0.001


def latest(records):
    """The last value of each key that has no tombstone."""
    return [json.loads(value) for value in dict(records).values() if value]


@dataclass
class Outcome:
    counts: dict
    #: For each rule and subject, the number of ids that it has had.
    incidents: dict
    pairs: set
    ranks: dict
    rejected: int

    @staticmethod
    def of(results):
        """From the final records of each result, by name."""
        ids = defaultdict(set)
        for alert in results["alerts"]:
            ids[alert["rule"], alert["subject"]].add(alert["id"])
        return Outcome(
            {
                (row["metric"], row["key"], row["window"], row["start"]): (
                    row["distinct"],
                    row["events"],
                )
                for row in results["counts"]
            },
            {incident: len(each) for incident, each in ids.items()},
            {
                frozenset((row["url"], row["duplicate_of"]))
                for row in results["duplicates"]
                if not row["retracted"]
            },
            {row["url"]: row["rank"] for row in results["ranks"]},
            len(results["rejected"]),
        )

    @staticmethod
    async def on_kafka(app):
        results = await app.results()
        return Outcome.of(defaultdict(list, {name: latest(each) for name, each in results.items()}))

    def differences(self, expected):
        found = [
            f"{name} {key}: {ours.get(key)}, not {theirs.get(key)}"
            for name, ours, theirs in (
                ("count", self.counts, expected.counts),
                ("ids of incident", self.incidents, expected.incidents),
            )
            for key in ours.keys() | theirs.keys()
            if ours.get(key) != theirs.get(key)
        ]
        found += [f"missing pair {sorted(pair)}" for pair in expected.pairs - self.pairs]
        found += [f"extra pair {sorted(pair)}" for pair in self.pairs - expected.pairs]
        for url in self.ranks.keys() | expected.ranks.keys():
            ours, theirs = self.ranks.get(url, 0), expected.ranks.get(url, 0)
            if abs(ours - theirs) > RANK_TOLERANCE * theirs:
                found.append(f"rank of {url}: {ours}, not {theirs}")
        if self.rejected != expected.rejected:
            found.append(f"{self.rejected} rejected, not {expected.rejected}")
        return found
