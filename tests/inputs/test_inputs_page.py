"""docs/reference/inputs.md against the code."""

import re
import tomllib

import pytest

from sketchstream.config.loading import build_config
from sketchstream.config.streams import StreamConfig
from sketchstream.inputs.names import EVENT_NAMES, FLOW_NAMES
from tests.support.reading import read
from tests.support.requirements import ROOT, data_file

PAGE = (ROOT / "docs/reference/inputs.md").read_text()
FLOW_ROLES = ("ts", "src_ip", "dst_ip", "src_port", "dst_port", "proto", "tcp_flags")


@pytest.mark.parametrize(
    "names",
    [
        *EVENT_NAMES.values(),
        *(FLOW_NAMES[role] for role in FLOW_ROLES),
        StreamConfig.__struct_fields__,
    ],
)
def test_the_page_lists_every_name_and_setting(names):
    assert [name for name in names if f"`{name}`" not in PAGE] == []


def test_the_pages_example_reads_the_excite_log():
    config = build_config(tomllib.loads(re.search(r"```toml\n(.*?)```", PAGE, re.DOTALL)[1]))
    outcome = read(data_file("views/excite-small.log"), stream="searches", config=config)
    assert (len(outcome.events), len({user for _, user, _ in outcome.events})) == (4_501, 891)
