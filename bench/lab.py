"""A scratch folder, and the servers that run in it until the benchmark ends."""

import contextlib
import os
import resource
import signal
import socket
import subprocess
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path


class WrongAnswerError(Exception):
    """A figure would be meaningless, because a server did not answer as it should."""


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


@dataclass
class Server:
    process: subprocess.Popen[bytes]
    port: int
    log: Path

    def wait_until_listening(self) -> None:
        deadline = time.monotonic() + 60
        while self.process.poll() is None and time.monotonic() < deadline:
            with socket.socket() as probe:
                if probe.connect_ex(("127.0.0.1", self.port)) == 0:
                    return
            time.sleep(0.001)
        raise WrongAnswerError(f"{self.process.args!r} did not start:\n{self.log.read_text()}")

    def megabytes(self, field: str = "VmRSS") -> float:
        """Resident memory now, or with `VmHWM` at its peak."""
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return int(status.split(f"{field}:")[1].split()[0]) * 1024 / 1e6

    def forget_peak(self) -> None:
        Path(f"/proc/{self.process.pid}/clear_refs").write_text("5")

    def processor_seconds(self) -> float:
        """So far, in the kernel and outside it, by all its threads and its worker processes."""
        main = self.process.pid
        workers = Path(f"/proc/{main}/task/{main}/children").read_text().split()
        fields = (Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split() for pid in (main, *workers))
        return sum(int(ticks) for stat in fields for ticks in stat[11:13]) / os.sysconf("SC_CLK_TCK")

    def stop(self) -> None:
        if self.process.returncode is None:
            # To PostgreSQL, SIGTERM would mean "wait for every client".
            self.process.send_signal(signal.SIGINT)
            try:
                self.process.wait(timeout=15)
            except subprocess.TimeoutExpired:
                os.killpg(self.process.pid, signal.SIGKILL)
                self.process.wait()


class Lab:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.servers: list[Server] = []

    def start(
        self, command: Sequence[str | Path], port: int, env: Mapping[str, str] | None = None, user: str | None = None
    ) -> Server:
        log = self.folder / f"{port}.log"
        with log.open("wb") as output:
            process = subprocess.Popen(
                command,
                cwd=self.folder,
                env={**os.environ, **(env or {})},
                stdout=output,
                stderr=output,
                user=user,
                start_new_session=True,
            )
        server = Server(process, port, log)
        self.servers.append(server)
        server.wait_until_listening()
        return server

    def write(self, name: str, text: str) -> Path:
        path = self.folder / name
        path.write_text(text)
        return path


def raise_descriptor_limit() -> int:
    for limit in (65536, resource.getrlimit(resource.RLIMIT_NOFILE)[1]):
        with contextlib.suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (limit, limit))
            break
    return resource.getrlimit(resource.RLIMIT_NOFILE)[0]


@contextlib.contextmanager
def open_lab() -> Iterator[Lab]:
    with tempfile.TemporaryDirectory(prefix="doorlatch-bench-") as name:
        # nginx's workers and PostgreSQL run as other users.
        Path(name).chmod(0o755)
        lab = Lab(Path(name))
        try:
            yield lab
        finally:
            for server in reversed(lab.servers):
                server.stop()
