"""The manual as a whole. Each feature's own tests run the Python examples of its page."""

import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from sketchstream.config.loading import build_config
from tests.support.commands import sketchstream
from tests.support.requirements import ROOT, data_file

PAGES = {
    path: path.read_text() for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
}


def blocks(language):
    pattern = re.compile(rf"```(?:{language})\n(.*?)```", re.DOTALL)
    return [block for text in PAGES.values() for block in pattern.findall(text)]


def shell(script, folder):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    command = ["bash", "-euo", "pipefail", "-c", script]
    return subprocess.check_output(command, cwd=folder, env=os.environ | {"PATH": path}, text=True)


def test_every_link_leads_to_a_file_and_a_heading():
    broken = []
    for page, text in PAGES.items():
        for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
            path = (page.parent / target).resolve() if target else page
            headings = re.findall(r"^#+ (.*)", PAGES.get(path, "").lower(), re.MULTILINE)
            anchors = {re.sub(r"[^\w -]", "", each).replace(" ", "-") for each in headings}
            if not path.exists() or (anchor and anchor not in anchors):
                broken.append((page.name, target, anchor))
    assert broken == []


def test_the_readme_lists_every_page():
    readme = PAGES[ROOT / "README.md"]
    pages = [path.relative_to(ROOT) for path in ROOT.glob("docs/**/*.md")]
    assert [page for page in pages if f"({page})" not in readme] == []


def test_every_configuration_example_is_accepted_and_changes_something():
    for block in blocks("toml"):
        assert build_config(tomllib.loads(block)) != build_config()


def test_every_flag_in_an_example_is_one_that_its_command_has():
    used = {}
    for command, rest in re.findall(
        r"\bsketchstream ((?:snapshot )?[a-z]+)([^#|\n]*)", "".join(blocks("sh|console"))
    ):
        used.setdefault(command, set()).update(re.findall(r" (--[\w-]+)", rest))
    assert len(used) >= 6
    for command, flags in used.items():
        assert flags <= set(
            re.findall(r"--[\w-]+", sketchstream(*command.split(), "--help").stdout)
        )


@pytest.mark.parametrize(
    ("opening", "shows"),
    [
        ("printf '%s", "viewers: 2 distinct (95% bounds 2 to 2) in 3 events"),
        ("printf 'a b", "b\t0."),
        ("sketchstream run --views access.log.gz --flows conn.log", "172.16.1.11 got no answer"),
    ],
)
def test_an_example_runs_as_written(opening, shows, tmp_path):
    (script,) = [block for block in blocks("sh") if block.startswith(opening)]
    inputs = {
        "access.log.gz": "views/apache_logs.log.gz",
        "conn.log": "flows/nmap.zeek.json.gz",
        "crawl.warc.gz": "pages/warc/iana.warc.gz",
    }
    for name, source in inputs.items():
        if name in script:
            (tmp_path / name).symlink_to(data_file(source))
    assert shows in shell(script.replace(" --serve", ""), tmp_path)
