"""The stage that owns contents: it collapses exact copies, and finds and verifies the rest.

A content is indexed on its own shard before any other shard hears of it. So of two that arrive at
once on different shards, at least one finds the other.
"""

from collections.abc import Iterator, Mapping

import msgspec

from sketchstream.dedup.copies import Copies
from sketchstream.dedup.lsh_store import Catalog, Original
from sketchstream.dedup.message_buffer import Mail
from sketchstream.dedup.records import (
    Compare,
    Content,
    Holder,
    Interest,
    Join,
    Leave,
    Match,
    Offer,
    OriginalsMessage,
    Probe,
    Record,
    Relay,
    Retired,
    Target,
    best_targets,
)
from sketchstream.streams.contract import Clock, Stage, StageContext

_LAST_TERM = b"t"
_WORK_A_TICK = 512

_decode_messages = msgspec.msgpack.Decoder(list[OriginalsMessage]).decode


class Check(Record):
    content: Content
    #: The page does not match what is held under its own URL.
    url: str


class Originals(Stage):
    def __init__(self, context: StageContext) -> None:
        super().__init__(context)
        self._mail = Mail(context)
        self._catalog, self._copies = Catalog(context), Copies(context.store)
        self._others = [shard for shard in range(context.shards) if shard != context.shard]
        stored = context.store.get(_LAST_TERM)
        self._term = self._saved_term = int.from_bytes(stored) if stored else context.shard

    def apply(self, payload: bytes, skip: int, clock: Clock) -> None:
        for message in _decode_messages(payload):
            match message:
                case Join(holder, content):
                    self._join(holder, content)
                case Leave(holder, fingerprint):
                    self._leave(holder, fingerprint)
                case Probe():
                    self._probed(message)
                case Interest():
                    self._show(message)
                case Compare():
                    self._compare(message)
                case Relay():
                    self._relay(message)
        self._mail.send(clock)

    def tick(self, clock: Clock) -> bool:
        return self._pair_copies(clock, clock.now_ms)

    def finish(self, clock: Clock) -> bool:
        return self._pair_copies(clock, None)

    def flush(self) -> Iterator[None]:
        yield from self._catalog.flush()
        if self._term != self._saved_term:
            self.context.store.put(_LAST_TERM, self._term.to_bytes(8))
            self._saved_term = self._term

    def gauges(self) -> Mapping[str, float]:
        return {"held": len(self._catalog)}

    def check(self, request: Check) -> list[Match]:
        found = self._catalog.matches(request.content)
        if same := self._catalog.get(request.content.fingerprint):
            found.append((request.content.fingerprint, same, 1.0))
        matches = []
        for fingerprint, original, similarity in found:
            holder: Holder | None = original.first
            if original.first.url == request.url:
                holder = self._copies.next_after(fingerprint, original.first)
            if holder and holder.url != request.url:
                matches.append(Match(holder.url, similarity, original is same))
        return matches

    def _join(self, holder: Holder, content: Content) -> None:
        fingerprint = content.fingerprint
        original = self._catalog.get(fingerprint)
        if original is None:
            self._announce(holder, term := self._next_term(), content)
            self._catalog.add(content, holder, term)
        elif holder < original.first:
            self._copies.add(fingerprint, original.first)
            self._hand_over(fingerprint, original, holder)
        else:
            self._copies.add(fingerprint, holder)
            self._offer_copy(holder, original)

    def _leave(self, holder: Holder, fingerprint: bytes) -> None:
        original = self._catalog.get(fingerprint)
        assert original is not None, "a page leaves only a content that it has joined"
        if holder != original.first:
            self._copies.remove(fingerprint, holder)
        elif heir := self._copies.next_after(fingerprint, holder):
            self._copies.remove(fingerprint, heir)
            self._hand_over(fingerprint, original, heir)
        else:
            self._retire(original)
            self._catalog.remove(fingerprint, original)

    def _hand_over(self, fingerprint: bytes, original: Original, heir: Holder) -> None:
        self._retire(original)
        original = Original(heir, self._next_term(), original.slot, original.sample)
        self._catalog.put(fingerprint, original)
        self._copies.pair_again(fingerprint, heir)
        self._announce(heir, original.term, self._catalog.content(fingerprint, original))

    def _next_term(self) -> int:
        self._term += self.context.shards
        return self._term

    def _retire(self, original: Original) -> None:
        for shard in range(self.context.shards):
            self._mail.to_ledger(shard, Retired(original.first.url, original.term))

    def _announce(self, holder: Holder, term: int, content: Content) -> None:
        if content.code:
            here = self.context.shard
            self._compare(Compare(here, holder, term, content))
            for shard in self._others:
                self._mail.to_originals(shard, Probe(here, content.fingerprint, term, content.code))

    def _probed(self, probe: Probe) -> None:
        if self._catalog.has_candidates(probe.code):
            interest = Interest(self.context.shard, probe.fingerprint, probe.term)
            self._mail.to_originals(probe.sender, interest)

    def _show(self, interest: Interest) -> None:
        if original := self._in_term(interest.fingerprint, interest.term):
            content = self._catalog.content(interest.fingerprint, original)
            compare = Compare(self.context.shard, original.first, original.term, content)
            self._mail.to_originals(interest.sender, compare)

    def _compare(self, asked: Compare) -> None:
        earlier, later = [], []
        for _, original, similarity in self._catalog.matches(asked.content):
            if original.first < asked.holder:
                earlier.append(Target(original.term, original.first.url, similarity))
            else:
                target = Target(asked.term, asked.holder.url, similarity)
                later.append(Offer(original.first, original.term, [target]))
        if earlier:
            self._mail.offer(Offer(asked.holder, asked.term, best_targets(earlier)))
        if later:
            relay = Relay(asked.content.fingerprint, asked.term, later)
            self._mail.to_originals(asked.sender, relay)

    def _relay(self, relay: Relay) -> None:
        if self._in_term(relay.fingerprint, relay.term):
            for offer in relay.offers:
                self._mail.offer(offer)

    def _in_term(self, fingerprint: bytes, term: int) -> Original | None:
        original = self._catalog.get(fingerprint)
        return original if original and original.term == term else None

    def _offer_copy(self, copy: Holder, original: Original) -> None:
        target = Target(original.term, original.first.url, 1.0, exact=True)
        self._mail.offer(Offer(copy, original.term, [target]))

    def _pair_copies(self, clock: Clock, now_ms: int | None) -> bool:
        work = 0
        for fingerprint, copies in self._copies.due(now_ms):
            if original := self._catalog.get(fingerprint):
                for copy in copies:
                    self._offer_copy(copy, original)
            if (work := work + 1 + len(copies)) >= _WORK_A_TICK:
                break
        self._mail.send(clock)
        return bool(work)
