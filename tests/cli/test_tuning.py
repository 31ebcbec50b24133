"""numpy is kept off AVX-512 only where that is slow, and only if the user has not chosen."""

import os
import subprocess
import sys

import pytest

from sketchstream.cli import tuning

DISABLE, ENABLE = "NPY_DISABLE_CPU_FEATURES", "NPY_ENABLE_CPU_FEATURES"
ZEN_4 = "vendor_id\t: AuthenticAMD\ncpu family\t: 25\nflags\t\t: avx2 avx512f avx512dq\n"


@pytest.fixture
def tuned(tmp_path, monkeypatch):
    def environment_after(cpu_info, **before):
        monkeypatch.setattr(tuning, "CPU_INFO", tmp_path / "cpuinfo")
        monkeypatch.setattr(tuning.gc, "set_threshold", lambda _: None)
        if cpu_info:
            tuning.CPU_INFO.write_text(cpu_info)
        with monkeypatch.context() as patch:
            patch.setattr(os, "environ", before)
            tuning.tune_process()
        return before

    return environment_after


def test_numpy_takes_the_setting_for_zen_4(tuned):
    program = "import numpy; print(numpy.lib.introspect.opt_func_info())"
    environment = os.environ | {DISABLE: tuned(ZEN_4)[DISABLE]}
    output = subprocess.check_output([sys.executable, "-c", program], env=environment, text=True)
    assert "'current'" in output
    assert "'current': 'X86_V4" not in output


@pytest.mark.parametrize(
    "cpu_info",
    [
        ZEN_4.replace("25", "26"),
        ZEN_4.replace(" avx512f avx512dq", ""),
        ZEN_4.replace("AuthenticAMD", "GenuineIntel"),
        None,
    ],
    ids=["Zen 5", "Zen 3", "Intel", "not Linux"],
)
def test_other_processors_are_left_alone(tuned, cpu_info):
    assert DISABLE not in tuned(cpu_info)


def test_the_users_own_choice_stands(tuned):
    assert tuned(ZEN_4, **{DISABLE: ""})[DISABLE] == ""
    assert DISABLE not in tuned(ZEN_4, **{ENABLE: "X86_V3"})
