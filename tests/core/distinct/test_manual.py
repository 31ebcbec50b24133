import re
import subprocess
import sys

import pytest

import sketchstream_core.distinct
from tests.support.requirements import ROOT

PAGE = (ROOT / "docs/reference/sketches.md").read_text()


def test_the_examples_run():
    examples = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)
    assert examples
    for example in examples:
        exec(example, {})


def test_every_public_name_is_described():
    assert [name for name in sketchstream_core.distinct.__all__ if f"`{name}" not in PAGE] == []


@pytest.mark.parametrize(("name", "shows"), [("accuracy", "100,000"), ("distinct_lines", "by CPU")])
def test_the_benchmarks_that_it_quotes_still_run(name, shows):
    command = [sys.executable, "-m", f"benchmarks.{name}", "--tiny"]
    assert shows in subprocess.check_output(command, cwd=ROOT, text=True)
