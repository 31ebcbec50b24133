from sketchstream.runtime.repartition import Progress
from sketchstream.runtime.watermarks import SavedClock, WatermarkTracker
from sketchstream.streams.contract import NEVER


def after(*reports, sources=2):
    """Each report is a source, the wall time, and its batch's latest event or None for idle."""
    clock = WatermarkTracker(SavedClock())
    for source, sent_ms, stream_time_ms in reports:
        idle = stream_time_ms is None
        clock.report(
            Progress("views", source, sources, sent_ms, idle, NEVER if idle else stream_time_ms)
        )
    return clock.time


def test_the_watermark_waits_for_a_source_that_has_not_reported():
    time = after((0, 1, 9000))
    assert (time.stream_time_ms, time.watermark_ms) == (9000, NEVER)


def test_the_watermark_follows_the_slowest_source():
    assert after((0, 1, 9000), (1, 2, 4000), (0, 3, 12_000)).watermark_ms == 4000


def test_an_idle_source_vouches_only_for_what_came_before_its_previous_report():
    reports = [(1, 1, 100), (0, 2, 9000), (1, 500, None)]
    assert after(*reports).watermark_ms == 100
    assert after(*reports, (1, 1000, None)).watermark_ms == 9000


def test_a_stream_is_quiet_only_while_every_source_is_at_zero_lag():
    reports = [(0, 1000, 50), (1, 1000, 60), (0, 9000, None)]
    assert after(*reports).idle_ms == 0
    assert after(*reports, (1, 7000, None)).idle_ms == 6000
    assert after(*reports, (1, 7000, None), (0, 9500, 70)).idle_ms == 0


def test_an_added_partition_holds_the_watermark_but_does_not_move_it_back():
    clock = WatermarkTracker(SavedClock())
    clock.report(Progress("views", 0, 1, 1, False, 9000))
    clock.report(Progress("views", 1, 2, 2, False, 100))
    clock.report(Progress("views", 0, 2, 3, False, 20_000))
    assert clock.time.watermark_ms == 9000
