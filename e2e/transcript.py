"""Runs the `console` blocks of the manual, and compares what each command prints with what the page shows."""

import os
import re
import subprocess
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

NEXT_STEP = "--- next step ---"
BASH = ["bash", "-e", "-o", "pipefail", "-c"]


class Step(NamedTuple):
    command: str
    shown: str


def steps(transcript: str) -> list[Step]:
    """Each command, with its continuation lines, and the output that follows it."""
    found = re.findall(r"^\$ ((?:.*\\\n)*.*)\n((?:(?!\$ ).*\n)*)", transcript, re.MULTILINE)
    return [Step(*step) for step in found]


def pattern(shown: str) -> str:
    """An ellipsis stands for any part of one line."""
    return ".+".join(map(re.escape, shown.strip().split("…")))


def run(commands: list[str], folder: Path, env: Mapping[str, str]) -> list[str]:
    """What each command printed. They run in one shell, and all must succeed."""
    script = f"\necho '{NEXT_STEP}'\n".join(commands)
    done = subprocess.run(
        [*BASH, script],
        cwd=folder,
        env={**os.environ, **env},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=120,
        check=False,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout.split(NEXT_STEP)


def compare(step: Step, printed: str) -> None:
    assert re.fullmatch(pattern(step.shown), printed.strip()), f"$ {step.command}\n{printed}"
