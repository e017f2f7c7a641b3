"""Every code block of the README and the manual runs, page by page, in a folder that holds some made-up trips."""

import os
import re
import runpy
import shlex
import signal
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from helpers import ROOT, trips_text

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def run_line(line, command, servers):
    program, *arguments = shlex.split(line, comments=True)
    if program == "dask":
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        servers.append(
            subprocess.Popen([sys.executable, "-m", "dask", *arguments[:-1]], start_new_session=True, **quiet)
        )
    elif program == "make":  # these install, and then run what is run here
        subprocess.run(["make", "--dry-run", *arguments], cwd=ROOT, check=True, capture_output=True)
    elif program == "pip":
        offline = ["--dry-run", "--no-deps", "--no-index", "--no-build-isolation"]
        subprocess.run([sys.executable, "-m", "pip", *arguments, *offline], cwd=ROOT, check=True, capture_output=True)
    elif program == "python":  # a long benchmark
        assert arguments[0].startswith("benchmarks/") and (ROOT / arguments[0]).is_file()
    elif arguments[:2] == ["bench", "standard"]:  # another, of which the references are enough to try every task
        assert command(*arguments, "--agent", "uniform")[0] == 0
    else:
        status, output, errors = command(*arguments)
        assert program == "equigym" and status == 0 and "did not finish" not in output, output + errors


@every_page
def test_every_block_runs(page, command):
    Path("trips.csv").write_text(trips_text(), "utf-8")
    text, names, servers = page.read_text("utf-8").replace("8786", str(free_port())), {"__name__": __name__}, []
    try:
        for language, block in re.findall(r"^```(\w*)\n(.*?)^```", text, re.M | re.S):
            if file := re.match(r"# (\w+\.\w+)\n", block):
                Path(file[1]).write_text(block, "utf-8")
            elif language == "python":
                exec(compile(block, str(page), "exec"), names)
            else:
                assert language == "sh"
                for line in block.splitlines():
                    run_line(line, command, servers)
    finally:
        for server in servers:
            os.killpg(server.pid, signal.SIGKILL)
            server.wait()


@every_page
def test_every_link_leads_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_environments_pages_are_their_docstrings():
    pages = runpy.run_path(str(ROOT / "docs" / "generate.py"))["pages"]()
    assert {path: path.read_text("utf-8") for path in pages} == pages
