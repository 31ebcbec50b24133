"""Plans, played out over generations in which workers come, go and warm up."""

import random
from collections import Counter

import pytest

from sketchstream.runtime.kafka.group.plan import Assignment, Claim, make_plan


def generation(claims, shards, standbys):
    """Make a plan, and give each worker the claim that it would join the next one with."""
    plan = make_plan(claims, shards, standbys, {})
    for me, claim in enumerate(claims):
        part = Assignment(plan, me)
        assert claim.owned <= set(part.shards), "a shard was taken from a living owner"
        claim.owned, claim.warm = set(part.shards), set(part.standbys)
        claim.stored |= dict.fromkeys(
            claim.owned | claim.warm, 1 + max(claim.stored.values(), default=0)
        )
    return plan


def settle(claims, shards, standbys):
    """Gives the last plan, and how many shards moved."""
    moves = 0
    for _ in range(4):
        copies = [claim.owned | claim.warm for claim in claims]
        had_a_copy = set().union(*copies)
        plan = generation(claims, shards, standbys)
        assert all(shard in copies[plan.owners[shard]] for shard in had_a_copy), "a cold takeover"
        if plan.owners == plan.targets:
            return plan, moves
        for me, claim in enumerate(claims):
            moves += len(outgoing := Assignment(plan, me).outgoing)
            claim.owned -= outgoing.keys()
    raise AssertionError("the plans do not settle")


@pytest.mark.parametrize("seed", range(40))
def test_shards_end_up_even_and_move_only_to_warm_copies(seed):
    chance = random.Random(seed)
    shards, standbys = chance.choice((1, 4, 7, 64)), chance.choice((0, 1, 1, 2))
    claims = []
    for number in range(14):
        joins = len(claims) < 2 or chance.random() < 0.6
        if joins:
            claims.insert(chance.randint(0, len(claims)), Claim(url=str(number)))
        else:
            claims.pop(chance.randrange(len(claims)))
        plan, moves = settle(claims, shards, standbys)
        loads = [Counter(plan.owners)[worker] for worker in range(len(claims))]
        assert max(loads) - min(loads) <= 1
        assert not joins or moves <= shards // len(claims)
        for shard, copies in enumerate(plan.standbys):
            assert plan.owners[shard] not in copies
            assert 0 <= len(copies) - min(standbys, len(claims) - 1) <= 1


def test_the_later_of_two_claims_wins_and_only_what_all_have_is_read_or_started():
    shared = {"owned": {0}, "leads": True}
    old = Claim(url="a", generation=3, topics={"t"}, enabled={"x"}, **shared)
    new = Claim(url="b", generation=5, topics={"t", "u"}, enabled={"x", "y"}, **shared)
    plan = make_plan([old, new], 1, 1, {"t": 3, "u": 3})
    assert (plan.owners, plan.leader, plan.enabled) == ([1], 1, {"x"})
    assert plan.readers == {"t": [0, 1, 0]}
