import re

from benchmarks import ranks as benchmark
from sketchstream.config.ranks import RanksConfig
from sketchstream_core import graph
from tests.support.requirements import ROOT

MANUAL = (ROOT / "docs/reference/ranks.md").read_text(encoding="utf-8")


def test_the_python_example_runs():
    (example,) = re.findall(r"```python\n(.*?)```", MANUAL, re.DOTALL)
    names = {}
    exec(example, names)
    assert names["solution"].iterations > 0


def test_every_setting_and_public_name_is_described():
    for name in (*RanksConfig.__struct_fields__, *graph.__all__):
        assert f"`{name}" in MANUAL


def test_the_benchmark_works_at_a_tiny_size(capsys):
    benchmark.memory(2000)
    benchmark.speed(2000)
    printed = capsys.readouterr().out
    errors = [float(error) for error in re.findall(r"L1 error (\S+)", printed)]
    assert "peak resident" in printed
    assert len(errors) >= 6
    assert max(errors) <= benchmark.TOLERANCE
