"""A fault trial: all three streams under load, and then a verdict against an undisturbed run."""

import asyncio
import json
import random
import signal
import time
from collections import Counter, defaultdict

from sketchstream.ranks.queries import whole_generation
from sketchstream.ranks.ranker.job import Ranker
from tests.support.harness import Harness
from tests.support.kafka_outcome import Outcome
from tests.support.kafka_sabotage import STEPS
from tests.support.kafka_traffic import round_of
from tests.support.kafka_workers import PATIENCE_S, eventually

#: Enough for an attack of each kind.
FEWEST_ROUNDS = 23


class Trial:
    """Traffic flows from entering until `verdict`."""

    def __init__(self, app, seed, pause_s=0.25):
        self.app, self.seed, self.chance = app, seed, random.Random(seed)
        self.rounds = 0
        #: The input partitions that get traffic.
        self.partitions = range(app.config.partitions)
        self._pause_s, self._ending = pause_s, False
        self._ended = set()

    async def __aenter__(self):
        await self.app.producer()
        self._feeding = asyncio.create_task(self._feed())
        return self

    async def __aexit__(self, *_):
        self._feeding.cancel()

    async def _feed(self):
        while not self._ending or self.rounds < FEWEST_ROUNDS:
            writes = []
            for stream, records in round_of(self.seed, self.rounds).items():
                for turn, partition in enumerate(self.partitions):
                    if share := records[turn :: len(self.partitions)]:
                        writes.append(self.app.produce(stream, share, partition))
            await asyncio.gather(*writes)
            self.rounds += 1
            # The verdict costs as much as the traffic, so a long trial gets a trickle.
            pause_s = self._pause_s * (1 if self.rounds < FEWEST_ROUNDS else 4)
            await asyncio.sleep(0 if self._ending else pause_s)

    async def until_counting(self):
        """The workers are ready, and have counted something new since."""
        await self.app.until_ready()
        before = await eventually(self.app.events, "a count")

        async def more():
            return (await self.app.events() or 0) > before

        await eventually(more, "new events to be counted")

    async def kill_at(self, name, step, *, wipe):
        """Start a worker that dies at a step of the commit order. It is left dead."""
        call = 1 if step in ("partly restored", "rows deleted") else self.chance.randint(2, 9)
        sabotage = ("signal_at", step, signal.SIGKILL, 1 if step == "fenced" else call)
        doomed = self.restart(name, wipe=wipe, sabotage=sabotage)
        assert await doomed.exit_status() == -signal.SIGKILL, doomed.log

    def restart(self, name, *, wipe, sabotage=None):
        if wipe and name in self.app.workers:
            self.app.workers[name].wipe()
        return self.app.start(name, sabotage=sabotage)

    async def kill_broker(self, broker):
        """Work must go on without it."""
        broker.process.kill()
        await broker.wait()
        await self.until_counting()
        await broker.start()
        await self.until_counting()

    async def storm(self, faults, brokers=(), report=lambda line: None):
        """Random faults among up to three workers. Gives how many there were of each kind."""
        weights = {"kill": 30, "kill at a step": 4, "pause": 14, "stop": 30, "lost disk": 20}
        weights["broker kill"] = 2 if brokers else 0
        done = Counter()
        while done.total() < faults:
            # The others land in a rebalance, a warm-up or a recovery.
            if self.chance.random() < 0.2:
                await self.until_counting()
            await asyncio.sleep(self.chance.uniform(0, 1))
            absent = sorted(set("abc") - {worker.name for worker in self.app.living})
            [kind] = self.chance.choices(list(weights), list(weights.values()))
            if len(absent) == 2 or (absent and self.chance.random() < 0.6):
                kind = "join"
                self.app.start(self.chance.choice(absent))
            else:
                await self._inflict(kind, brokers)
            done[kind] += 1
            report(f"fault {done.total()}: {kind}")
        return done

    async def _inflict(self, kind, brokers):
        victim = self.chance.choice(self.app.living)
        unplanned = {each.name: each.log[-2000:] for each in self._gone_unasked()}
        assert not unplanned
        if kind == "broker kill":
            await self.kill_broker(self.chance.choice(brokers))
        elif kind == "pause":
            victim.send_signal(signal.SIGSTOP)
            await asyncio.sleep(self.chance.choice((0.3, 1.5, 4)))
            victim.send_signal(signal.SIGCONT)
        else:
            self._ended.add(victim)
            number = signal.SIGTERM if kind == "stop" else signal.SIGKILL
            assert await victim.stop(number) in (0, -number), victim.log
            if kind == "lost disk":
                victim.wipe()
            if kind == "kill at a step":
                await self.kill_at(victim.name, self.chance.choice(sorted(STEPS)), wipe=False)
                self._ended.add(self.app.workers[victim.name])

    def _gone_unasked(self):
        workers = self.app.workers.values()
        return [each for each in workers if not each.alive and each not in self._ended]

    async def verdict(self):
        """End the traffic, and fail unless the results become those of an undisturbed run."""
        self._ending = True
        await self._feeding
        expected = await self._undisturbed()
        assert min(map(len, (expected.incidents, expected.pairs, expected.ranks))) >= 3
        deadline = time.monotonic() + PATIENCE_S
        while differences := await self._differences(expected):
            assert time.monotonic() < deadline, f"{len(differences)} differences: {differences[:9]}"
            await asyncio.sleep(1 + self.rounds / 200)
        return expected

    async def _differences(self, expected):
        statuses = await self.app.statuses()
        if not statuses or any(each["lag"] for each in statuses):
            return ["the workers have not caught up"]
        found = (await Outcome.on_kafka(self.app)).differences(expected)
        for metric in ("viewers", "flows"):
            for worker in self.app.living:
                answer = await worker.get("/api/counts", metric=metric) or {}
                served = answer.get("distinct"), answer.get("events")
                if served != expected.counts[metric, None, "all", None]:
                    found.append(f"{worker.name} answers {served} for {metric}")
        return found

    async def _undisturbed(self):
        async with Harness(self.app.folder / "undisturbed") as harness:
            for number in range(self.rounds):
                for stream, records in round_of(self.seed, number).items():
                    decoded = await harness.feed(stream, records)
                    harness.results["rejected"] += [(r.source, b"{}") for r in decoded.rejections]
                while await harness.cluster.tick():
                    pass
            await harness.finish()
            ranker = Ranker(harness.cluster)
            await ranker.rank_if_changed(final=True)
            await ranker.close()
            await harness.finish()
            ranks = [json.loads(line) async for line in whole_generation(harness.cluster)]
            results = defaultdict(list, {name: harness.latest(name) for name in harness.results})
            return Outcome.of(results | {"ranks": ranks})
