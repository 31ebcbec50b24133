"""The stage that owns contents: it collapses exact copies, and finds and verifies the rest.

Of the pages that have one content, the *first* stands for all in every other pair. A *term* is one
page's spell as the first. These messages keep the pairs true, between a page's URL stage (U), the
content stage of its fingerprint (C), the owners of its band keys (K), and the other content stages
that have one of those (O):

    router ─ SignedFetch ────► U     a page was fetched
    U ────── Join, Leave ────► C     it has this content now, or has it no longer

    when a term begins
    C ────── BandKeys ───────► K     who else has these? (see `band_routing.py`)
    K ────── SharedKeys ─────► C     these shards do
    C ────── CandidateQuery ─► O     is anything of yours a candidate, by a band or a canonical URL?
    O ────── SampleRequest ──► C     yes: show me
    C ────── VerifyRequest ──► O     here is the sample (C also verifies its own candidates)
    O ────── PairsFound ─────► U     the pairs whose targets are O's
    O ────── PairsToForward ─► C     the pairs whose target is C's new first,
    C ────── PairsFound ─────► U     which C sends on, to the other pages' URL stages

    when a term ends
    C ────── PairsRetracted ─► every U

Two rules make the result independent of timing:

- A content is indexed on its own shard before any other hears of it. So of two that arrive at once
  on different shards, at least one finds the other.
- A pair is only ever sent by the shard of its target, and only while the target's term lasts.
  Messages between two shards keep their order, so no pair arrives after its retraction.
"""

from collections.abc import Iterator, Mapping

import msgspec

from sketchstream.dedup.band_routing import KeyOwner, KeySender
from sketchstream.dedup.copies import Copies
from sketchstream.dedup.lsh_store import IndexedContent, LshStore
from sketchstream.dedup.message_buffer import MessageBuffer
from sketchstream.dedup.records import (
    BandKeys,
    CandidateQuery,
    Content,
    ContentStageMessage,
    Join,
    KeysListed,
    KeysRequest,
    Leave,
    Match,
    PageRef,
    PairsFound,
    PairsRetracted,
    PairsToForward,
    Record,
    SampleRequest,
    SharedKeys,
    Target,
    VerifyRequest,
    best_targets,
)
from sketchstream.streams.contract import Clock, Stage, StageContext, Store
from sketchstream_core.similarity.measures import Likeness

_LAST_TERM = b"t"
_WORK_A_TICK = 512
_MAX_AWAITED = 100_000

_decode_messages = msgspec.msgpack.Decoder(list[ContentStageMessage]).decode


def last_term(store: Store) -> int | None:
    stored = store.get(_LAST_TERM)
    return int.from_bytes(stored) if stored else None


def save_last_term(store: Store, term: int) -> None:
    store.put(_LAST_TERM, term.to_bytes(8))


class CheckRequest(Record):
    """A page to match, which is not indexed by that."""

    content: Content
    #: The page does not match what is held under its own URL.
    page: PageRef


class ContentStage(Stage):
    """One shard's distinct contents, each with the pages that have it."""

    def __init__(self, context: StageContext) -> None:
        super().__init__(context)
        self._messages = MessageBuffer(context)
        self._contents = LshStore(context)
        self._copies = Copies(context.store)
        self._key_sender = KeySender(context, self._contents, self._messages)
        self._key_owner = KeyOwner(context, self._contents.bands, self._messages)
        #: The terms whose sample has been asked for, and has not come.
        self._awaited: set[int] = set()
        self._lookups = 0
        self._term = last_term(context.store) or context.shard
        self._saved_term = self._term

    def apply(self, payload: bytes, rows: slice, clock: Clock) -> None:
        for message in _decode_messages(payload):
            match message:
                case Join(page, content):
                    self._on_join(page, content)
                case Leave(page, fingerprint):
                    self._on_leave(page, fingerprint)
                case CandidateQuery():
                    self._on_candidate_query(message)
                case SampleRequest():
                    self._on_sample_request(message)
                case VerifyRequest():
                    self._on_verify_request(message)
                case PairsToForward():
                    self._on_pairs_to_forward(message)
                case BandKeys():
                    self._key_owner.on_keys(message)
                case SharedKeys():
                    self._on_shared_keys(message)
                case KeysRequest():
                    self._key_sender.on_request(message)
                case KeysListed():
                    self._key_owner.on_listed(message)
        self._key_sender.send_announced()
        self._messages.send(clock)

    def tick(self, clock: Clock) -> bool:
        return self._catch_up(clock, clock.now_ms)

    def finish(self, clock: Clock) -> bool:
        return self._catch_up(clock, None)

    def flush(self) -> Iterator[None]:
        yield from self._contents.flush()
        if self._term != self._saved_term:
            save_last_term(self.context.store, self._term)
            self._saved_term = self._term

    def gauges(self) -> Mapping[str, float]:
        return {
            "held": len(self._contents),
            "lookups_total": self._lookups,
            "key_lookups_total": self._key_owner.lookups,
        }

    def check(self, request: CheckRequest) -> list[Match]:
        """The first page of each content that matches."""
        found = self._contents.matches(request.content, request.page)
        if same := self._contents.get(request.content.fingerprint):
            found.append((request.content.fingerprint, same, Likeness(1.0)))
        matches = []
        for fingerprint, indexed, likeness in found:
            page: PageRef | None = indexed.first
            if indexed.first.url == request.page.url:
                page = self._copies.next_after(fingerprint, indexed.first)
            if page and page.url != request.page.url:
                match = Match(page.url, likeness.similarity, exact=indexed is same)
                if likeness.part:
                    match.role = "whole" if likeness.part == "first" else "part"
                matches.append(match)
        return matches

    def _catch_up(self, clock: Clock, now_ms: int | None) -> bool:
        busy = self._pair_waiting_copies(now_ms)
        busy |= self._key_sender.list_some()
        busy |= self._key_owner.take_up_some()
        self._messages.send(clock)
        return busy

    # Pages come and go.

    def _on_join(self, page: PageRef, content: Content) -> None:
        fingerprint = content.fingerprint
        indexed = self._contents.get(fingerprint)
        if indexed is None:
            term = self._next_term()
            self._verify_here(page, term, content)
            if slot := self._contents.add(content, page, term):
                self._key_sender.announce(slot, content.code, page.canonical)
        elif page < indexed.first:
            self._copies.add(fingerprint, indexed.first)
            self._change_first(fingerprint, indexed, page)
        else:
            self._copies.add(fingerprint, page)
            self._pair_copy(page, indexed)

    def _on_leave(self, page: PageRef, fingerprint: bytes) -> None:
        indexed = self._contents.get(fingerprint)
        assert indexed is not None, "a page leaves only a content that it has joined"
        if page != indexed.first:
            self._copies.remove(fingerprint, page)
        elif successor := self._copies.next_after(fingerprint, page):
            self._copies.remove(fingerprint, successor)
            self._change_first(fingerprint, indexed, successor)
        else:
            self._end_term(indexed)
            self._contents.remove(fingerprint, indexed)

    # Terms begin and end.

    def _change_first(self, fingerprint: bytes, indexed: IndexedContent, first: PageRef) -> None:
        self._end_term(indexed)
        indexed = self._contents.change_first(fingerprint, indexed, first, self._next_term())
        self._copies.pair_again(fingerprint, first)
        content = self._contents.content(fingerprint, indexed)
        self._verify_here(first, indexed.term, content)
        if indexed.slot:
            self._key_sender.announce(indexed.slot, content.code, first.canonical)

    def _next_term(self) -> int:
        """Each shard counts in steps of the number of shards, so no two have a term in common."""
        self._term += self.context.shards
        return self._term

    def _verify_here(self, first: PageRef, term: int, content: Content) -> None:
        if content.code:
            self._lookups += 1
            self._on_verify_request(VerifyRequest(self.context.shard, first, term, content))

    def _end_term(self, indexed: IndexedContent) -> None:
        for shard in range(self.context.shards):
            self._messages.to_url_stage(shard, PairsRetracted(indexed.first.url, indexed.term))

    def _in_term(self, fingerprint: bytes, term: int) -> IndexedContent | None:
        """None if the term has ended while a message about it was under way."""
        indexed = self._contents.get(fingerprint)
        return indexed if indexed and indexed.term == term else None

    # A new term's pairs are found, in this order.

    def _on_shared_keys(self, shared: SharedKeys) -> None:
        """A slot may have gone to another content since, for which a query does no harm."""
        for slot, shard in shared.found:
            fingerprint = self._contents.fingerprint_in(slot)
            if fingerprint and (indexed := self._contents.get(fingerprint)):
                code = self._contents.content(fingerprint, indexed).code
                query = CandidateQuery(
                    self.context.shard, fingerprint, indexed.term, code, indexed.first.canonical
                )
                self._messages.to_content_stage(shard, query)

    def _on_candidate_query(self, query: CandidateQuery) -> None:
        # Each shared key may bring a query. The sample is verified against all that is here then.
        if query.term in self._awaited:
            return
        self._lookups += 1
        if self._contents.has_candidates(query.code, query.canonical):
            # A request for a term that has ended gets no answer.
            if len(self._awaited) >= _MAX_AWAITED:
                self._awaited.clear()
            self._awaited.add(query.term)
            request = SampleRequest(self.context.shard, query.fingerprint, query.term)
            self._messages.to_content_stage(query.sender, request)

    def _on_sample_request(self, request: SampleRequest) -> None:
        if indexed := self._in_term(request.fingerprint, request.term):
            content = self._contents.content(request.fingerprint, indexed)
            answer = VerifyRequest(self.context.shard, indexed.first, indexed.term, content)
            self._messages.to_content_stage(request.sender, answer)

    def _on_verify_request(self, asked: VerifyRequest) -> None:
        self._awaited.discard(asked.term)
        targets_here: list[Target] = []
        to_forward: list[PairsFound] = []
        for _, held, (similarity, part) in self._contents.matches(asked.content, asked.page):
            contains = part is not None
            held_is_target = part == "first" if contains else held.first < asked.page
            if held_is_target:
                targets_here.append(Target(held.term, held.first.url, similarity, False, contains))
            else:
                target = Target(asked.term, asked.page.url, similarity, False, contains)
                to_forward.append(PairsFound(held.first, held.term, [target]))
        if targets_here:
            self._messages.to_page(PairsFound(asked.page, asked.term, best_targets(targets_here)))
        if to_forward:
            answer = PairsToForward(asked.content.fingerprint, asked.term, to_forward)
            self._messages.to_content_stage(asked.sender, answer)

    def _on_pairs_to_forward(self, pairs: PairsToForward) -> None:
        if self._in_term(pairs.fingerprint, pairs.term):
            for found in pairs.found:
                self._messages.to_page(found)

    # Exact copies are paired with their first.

    def _pair_copy(self, copy: PageRef, indexed: IndexedContent) -> None:
        target = Target(indexed.term, indexed.first.url, 1.0, exact=True)
        self._messages.to_page(PairsFound(copy, indexed.term, [target]))

    def _pair_waiting_copies(self, now_ms: int | None) -> bool:
        work = 0
        for fingerprint, copies in self._copies.due(now_ms):
            if indexed := self._contents.get(fingerprint):
                for copy in copies:
                    self._pair_copy(copy, indexed)
            work += 1 + len(copies)
            if work >= _WORK_A_TICK:
                break
        return bool(work)
