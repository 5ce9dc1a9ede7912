"""Shared by the end-to-end tests: the binary, free ports, and processes that end with their test."""

import contextlib
import itertools
import json
import os
import re
import signal
import socket
import subprocess
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import pytest

ROOT = Path(__file__).resolve().parent.parent
BINARY = Path(os.environ.get("E2E_BINARY", ROOT / "target/debug/doorlatch"))
PASSWORD = "correct horse battery"

# Below the range that the system gives to outgoing connections, one of which could take a port before its server
# does. The two lanes of e2e/run share none, and two runs at once start far apart.
LANE_PORTS = range(10000 + int(os.environ.get("E2E_LANE", "0")), 32000, 2)
PORTS = itertools.islice(itertools.cycle(LANE_PORTS), os.getpid() * 997 % len(LANE_PORTS), None)


def free_port() -> int:
    while True:
        port = next(PORTS)
        with socket.socket() as probe, contextlib.suppress(OSError):
            probe.bind(("127.0.0.1", port))
            return port


def eventually(what: str, holds: Callable[[], object], seconds: float = 60) -> None:
    deadline = time.monotonic() + seconds
    while not holds():
        if time.monotonic() > deadline:
            pytest.fail(f"gave up waiting for {what}")
        time.sleep(0.05)


def is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


class Process:
    """A server in a process group of its own, with its output in a file."""

    def __init__(self, command: Sequence[str | Path], port: int, folder: Path, env: Mapping[str, str]) -> None:
        self.port = port
        self.url = f"http://127.0.0.1:{port}"
        self._log = folder / f"{Path(command[0]).name}-{port}.log"
        with self._log.open("ab") as log:
            self._child = subprocess.Popen(
                command, cwd=folder, env={**os.environ, **env}, stdout=log, stderr=log, start_new_session=True
            )

    def wait_until_listening(self) -> None:
        eventually(f"port {self.port}", lambda: is_listening(self.port) or self._child.poll() is not None)
        assert self._child.poll() is None, self.log()

    def log(self) -> str:
        return self._log.read_text(errors="replace")

    def signal(self, number: int) -> None:
        self._child.send_signal(number)

    def stop(self) -> None:
        if self._child.returncode is None:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(self._child.pid, signal.SIGKILL)
            self._child.wait()


class Site:
    """One test's folder, and everything that it started."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.processes: list[Process] = []
        # Given to every Doorlatch command.
        self.env: dict[str, str] = {}

    def start(self, command: Sequence[str | Path], port: int, env: Mapping[str, str] | None = None) -> Process:
        process = Process(command, port, self.folder, env or {})
        self.processes.append(process)
        process.wait_until_listening()
        return process

    def serve(self, *flags: str, port: int | None = None) -> Process:
        port = port or free_port()
        server = self.start([BINARY, "serve", "--listen", f"127.0.0.1:{port}", *flags], port, self.env)
        eventually("Doorlatch to start", lambda: "listening on" in server.log())
        return server

    def cli(self, *args: str, stdin: str = "") -> str:
        env = {**os.environ, **self.env}
        done = subprocess.run(
            [BINARY, *args], cwd=self.folder, env=env, input=stdin, capture_output=True, text=True, check=False
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    def add_user(self, name: str, role: str) -> None:
        self.cli("user", "add", name, "--role", role, "--password-stdin", stdin=PASSWORD)

    def add_key(self, role: str, *flags: str) -> dict[str, Any]:
        key: dict[str, Any] = json.loads(self.cli("key", "create", "test", "--role", role, "--json", *flags))
        return key


def setup_link(server: Process) -> str:
    pattern = re.compile(r"http\S+/setup\?code=\w+")
    eventually("the setup link", lambda: pattern.search(server.log()))
    return str(pattern.findall(server.log())[0])


@contextlib.contextmanager
def new_site(folder: Path) -> Iterator[Site]:
    site = Site(folder)
    try:
        yield site
    finally:
        for process in reversed(site.processes):
            process.stop()
            print(process.log()[-3000:])


@pytest.fixture
def site(tmp_path: Path) -> Iterator[Site]:
    with new_site(tmp_path) as site:
        yield site
