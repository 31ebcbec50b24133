from sketchstream.runtime.envelope import Progress
from sketchstream.runtime.stream_clock import SavedClock, StreamClock
from sketchstream.stages.contract import NEVER


def after(*reports, sources=2):
    """Each report is a source, the wall time, and its batch's latest event or None for idle."""
    clock = StreamClock(SavedClock())
    for source, sent_ms, high_ms in reports:
        idle = high_ms is None
        clock.report(Progress("views", source, sources, sent_ms, idle, NEVER if idle else high_ms))
    return clock.time


def test_the_watermark_waits_for_a_source_that_has_not_reported():
    time = after((0, 1, 9000))
    assert (time.high_ms, time.watermark_ms) == (9000, NEVER)


def test_the_watermark_follows_the_slowest_source():
    assert after((0, 1, 9000), (1, 2, 4000), (0, 3, 12_000)).watermark_ms == 4000


def test_an_idle_source_vouches_only_for_what_came_before_its_previous_report():
    reports = [(1, 1, 100), (0, 2, 9000), (1, 500, None)]
    assert after(*reports).watermark_ms == 100
    assert after(*reports, (1, 1000, None)).watermark_ms == 9000


def test_a_stream_is_quiet_only_while_every_source_is_at_zero_lag():
    reports = [(0, 1000, 50), (1, 1000, 60), (0, 9000, None)]
    assert after(*reports).quiet_ms == 0
    assert after(*reports, (1, 7000, None)).quiet_ms == 6000
    assert after(*reports, (1, 7000, None), (0, 9500, 70)).quiet_ms == 0


def test_an_added_partition_holds_the_watermark_but_does_not_move_it_back():
    clock = StreamClock(SavedClock())
    clock.report(Progress("views", 0, 1, 1, False, 9000))
    clock.report(Progress("views", 1, 2, 2, False, 100))
    clock.report(Progress("views", 0, 2, 3, False, 20_000))
    assert clock.time.watermark_ms == 9000
