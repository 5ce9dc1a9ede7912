"""Runs each walk-through of docs/dialects.md as it is written, and compares what it prints."""

import os
import re
import subprocess

import pytest

from conftest import BINARY, Site, free_port
from guide import blocks, read
from transcript import compare, run, steps

PAGE = "dialects.md"
# The page's table of contents links each dialect to its section.
DIALECTS = re.findall(r"^\| \[`(\w+)`\]\(#\1\)", read(PAGE), re.MULTILINE)


def block(dialect: str, language: str) -> str:
    return next(found.text for found in blocks(PAGE) if (found.section, found.language) == (dialect, language))


def test_every_dialect_has_a_section(site: Site) -> None:
    command = [str(BINARY), "serve", "--dialect", "unknown"]
    refusal = subprocess.run(command, cwd=site.folder, capture_output=True, text=True, check=False).stderr
    assert refusal.split("choose one of ")[1].strip().split(", ") == DIALECTS


@pytest.mark.parametrize("dialect", DIALECTS)
def test_the_walk_through_prints_what_the_page_shows(site: Site, dialect: str) -> None:
    port = free_port()
    env = {"PATH": f"{BINARY.parent}{os.pathsep}{os.environ['PATH']}", "DOORLATCH_LISTEN": f"127.0.0.1:{port}"}
    site.start(["bash", "-c", block(dialect, "sh")], port, env)
    # The port is bound before the database is open, and a request waits for the rest.
    ready = ["curl", "-sSf", f"localhost:{port}/_latch/readyz"]
    subprocess.run(ready, capture_output=True, timeout=60, check=True)

    walk = steps(block(dialect, "console").replace(":8480", f":{port}"))
    for step, printed in zip(walk, run([step.command for step in walk], site.folder, env), strict=True):
        compare(step, printed)
