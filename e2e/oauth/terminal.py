"""A person's shell, with `doorlatch` and curl in it."""

import contextlib
import os
import select
import signal
import subprocess
from collections.abc import Iterator, Mapping
from pathlib import Path

from playwright.sync_api import Page

import transcript
from browser import expect_heading
from conftest import BINARY
from oauth.issuer import answer, sign_in_as

NAME = "Doorlatch in a terminal"


class Waiting:
    """A `doorlatch login` that has printed its link."""

    def __init__(self, child: subprocess.Popen[bytes]) -> None:
        self._child, self.printed = child, ""
        assert child.stdout
        while not ("user_code=" in self.printed and self.printed.endswith("\n")):
            assert select.select([child.stdout], [], [], 120)[0], self.printed
            more = os.read(child.stdout.fileno(), 4096).decode()
            assert more, self.printed
            self.printed += more
        self.link = self.printed.split()[-1]

    def finish(self) -> int:
        self.printed += self._child.communicate(timeout=120)[0].decode()
        return self._child.returncode


@contextlib.contextmanager
def waiting(command: str, folder: Path, env: Mapping[str, str]) -> Iterator[Waiting]:
    with subprocess.Popen(
        [*transcript.BASH, command],
        cwd=folder,
        env=env,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        start_new_session=True,
    ) as child:
        try:
            yield Waiting(child)
        finally:
            if child.poll() is None:
                os.killpg(child.pid, signal.SIGKILL)


class Shell:
    """It has a home folder of its own, as on another machine than the server's. `$URL` is the site."""

    def __init__(self, home: Path, url: str) -> None:
        self.home = home
        (home / "bin").mkdir(parents=True)
        (home / "bin/doorlatch").symlink_to(BINARY)
        self._env = {"PATH": f"{home / 'bin'}{os.pathsep}{os.environ['PATH']}", "HOME": str(home), "URL": url}

    def run(self, script: str) -> subprocess.CompletedProcess[str]:
        command = [*transcript.BASH, script]
        return subprocess.run(command, cwd=self.home, env=self._env, capture_output=True, text=True, timeout=120)

    def start_login(self, flags: str = "") -> contextlib.AbstractContextManager[Waiting]:
        return waiting(f"doorlatch login $URL {flags}", self.home, self._env)

    def log_in(self, page: Page, user: str, flags: str = "") -> None:
        """In a browser that has no session."""
        with self.start_login(flags) as login:
            page.goto(login.link)
            sign_in_as(page, user)
            answer(page, NAME)
            expect_heading(page, "You are connected")
            assert login.finish() == 0, login.printed
