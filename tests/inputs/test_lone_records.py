"""One record of each of many producers: invented values in their shapes, model-labelled."""

import json
from pathlib import Path

import pytest

from sketchstream.config.loading import build_config
from sketchstream.inputs.batches import Records
from sketchstream.inputs.decoding import decoder_for
from tests.support.reading import NOW_MS, Outcome, ms

LINES = Path(__file__).with_name("lone_records.jsonl").read_text().splitlines()
CASES = [json.loads(line) for line in LINES]
CONFIG = build_config({"metrics": {"viewers": {"filter": ["user_agent != none"]}}})


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["producer"])
def test_a_record_is_read_with_no_settings_and_no_doubt(case):
    stream = case["stream"]
    decoded = decoder_for(CONFIG, stream)(Records.of("t/0", [case["record"].encode()], NOW_MS))
    assert [each for choice in decoded.choices for each in choice.warnings] == []
    assert decoded.rejections == []
    if stream == "pages":
        [page] = decoded.batch.pages
        assert [page.url, page.status] == case["values"]
        assert page.html or page.text or page.markdown
        return
    [(time_ms, *values)] = Outcome().add(decoded, CONFIG, stream).events
    if stream == "views":
        values[-1] = values[-1].partition("/")[0]
    assert (time_ms // 1000 * 1000, values) == (ms(case["time"] + "Z"), case["values"])
