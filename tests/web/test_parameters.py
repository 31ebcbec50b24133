from typing import Annotated, Literal
from urllib.parse import parse_qsl

import msgspec
import pytest

from sketchstream.config.section import Duration
from sketchstream.errors import UsageError
from sketchstream.web.endpoint import Parameters


class Query(msgspec.Struct, kw_only=True):
    metric: str
    key: Annotated[list[str], msgspec.Meta(description="Repeated.")] = []
    start: str | None = msgspec.field(name="from", default=None)
    last: Duration | None = None
    by: Literal["distinct", "events"] = "distinct"
    limit: Annotated[int, msgspec.Meta(ge=1)] = 10
    crawled: bool | None = None

    def __post_init__(self):
        if self.start and self.last:
            raise ValueError("give from or last")


def parse(text):
    return Parameters(Query).parse(parse_qsl(text, keep_blank_values=True))


def test_parameters_take_the_types_of_their_fields():
    assert parse("metric=7&key=a&key=null&last=5m&limit=3&crawled=false") == Query(
        metric="7", key=["a", "null"], last=Duration(300_000), limit=3, crawled=False
    )


def test_a_blank_parameter_is_one_not_given():
    assert parse("metric=m&key=&from=&limit=") == Query(metric="m")


def test_a_cache_buster_is_ignored():
    assert parse("metric=m&_=123") == Query(metric="m")


def test_text_that_spells_null_stays_text():
    assert parse("metric=m&from=null").start == "null"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("key=a", "'metric' is required"),
        ("metric=m&keys=a", "unknown parameter 'keys'; did you mean 'key'"),
        ("metric=m&window=1h", "give the range with last="),
        ("metric=m&zzz=1", "this route takes metric, key, from"),
        ("metric=m&metric=n", "'metric' is given 2 times"),
        ("metric=m&limit=ten", "'limit' cannot be 'ten'"),
        ("metric=m&limit=0", "'limit' cannot be '0'.*>= 1"),
        (f"metric=m&limit={2**64}", "'limit' is too large"),
        ("metric=m&by=size", "use one of distinct, events"),
        ("metric=m&last=5", "'last' cannot be '5'.*a number and a unit"),
        ("metric=m&last=5m&from=x", "give from or last"),
    ],
)
def test_a_wrong_parameter_is_named(text, message):
    with pytest.raises(UsageError, match=message):
        parse(text)
