"""Running h2load, and making sure that every answer was the right one."""

import re
import subprocess
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from lab import Server, WrongAnswerError


@dataclass(frozen=True)
class Requests:
    path: str
    headers: Mapping[str, str]
    answer: bytes
    body: Path | None = None
    # The certificate to expect, for https.
    certificate: Path | None = None
    is_http2: bool = False
    connections: int = 64
    streams: int = 1
    # Of key exchange.
    groups: str = "X25519"

    def url(self, server: Server) -> str:
        return f"{'https' if self.certificate else 'http'}://127.0.0.1:{server.port}{self.path}"

    def options(self) -> list[str]:
        return [part for name, value in self.headers.items() for part in ("-H", f"{name}: {value}")]

    def check_once(self, server: Server) -> None:
        command = ["curl", "-sS", "--noproxy", "*", "--max-time", "10", "--write-out", "%{http_code} %{http_version}"]
        command += ["--http2" if self.is_http2 else "--http1.1", *self.options()]
        command += ["--cacert", str(self.certificate)] if self.certificate else []
        command += ["--data-binary", f"@{self.body}"] if self.body else []
        answer = subprocess.check_output([*command, self.url(server)])
        if answer != self.answer + (b"200 2" if self.is_http2 else b"200 1.1"):
            raise WrongAnswerError(f"{self.url(server)}: {answer[-200:]!r}")

    def command(self, server: Server) -> list[str]:
        """One cipher and one key exchange for all, since servers prefer different ones."""
        command = ["h2load", f"-c{self.connections}", f"-m{self.streams}", "--tls13-ciphers=TLS_AES_128_GCM_SHA256"]
        command += [f"--groups={self.groups}", *([] if self.is_http2 else ["--h1"])]
        command += ["--data", str(self.body)] if self.body else []
        return [*command, *self.options(), self.url(server)]

    @property
    def is_one_for_each_connection(self) -> bool:
        return self.headers.get("Connection") == "close"

    def __call__(self, server: Server, seconds: int) -> tuple[int, float]:
        """Returns how many were answered, and how many a second."""
        self.check_once(server)
        # h2load never ends if its time runs out while it is connecting.
        limit = f"-n{1000 * seconds}" if self.is_one_for_each_connection else f"--duration={seconds}"
        return self.run(server, limit)

    def run(self, server: Server, limit: str) -> tuple[int, float]:
        """Every answer must have had a 2xx, and a body as long as the right one."""
        output = subprocess.check_output([*self.command(server), limit], text=True, timeout=120)

        def figure(what: str) -> float:
            return float(re.findall(rf"([\d.]+)\)? {what}", output)[0])

        answered, size = int(figure("succeeded")), len(self.answer)
        wrong = sum(figure(what) for what in ("failed", "errored", "timeout", "3xx", "4xx", "5xx"))
        if wrong or not answered or not 0 <= figure("data") - answered * size <= self.connections * self.streams * size:
            raise WrongAnswerError(f"expected only answers of {size} bytes:\n{output}")
        return answered, figure("req/s")
