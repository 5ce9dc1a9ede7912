"""Running wrk, and making sure that every answer was the right one."""

import contextlib
import itertools
import re
import socket
import statistics
import subprocess
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

from lab import Server, WrongAnswerError

SCRIPTS = Path(__file__).resolve().parent
CONNECTIONS = 64
MOST_STOLEN = 0.03
USER_AGENT = "Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/141.0.0.0 Safari/537.36"

Figures = TypeVar("Figures")


@dataclass
class Case:
    name: str
    server: Server
    path: str
    headers: Mapping[str, str]
    # Each request takes a random line of this file, and sends it in the header `carrier`, after the text given there.
    tokens: Path | None = None
    carrier: tuple[str, str] = ("Authorization", "Bearer ")
    # Each request posts this file.
    body: Path | None = None
    # The body of the right answer, where a 200 alone would not show that it is right.
    answer: bytes | None = None
    # What else goes on during the measurement.
    meanwhile: Callable[[], AbstractContextManager[object]] = contextlib.nullcontext
    rates: list[float] = field(default_factory=list)
    p99s: list[float] = field(default_factory=list)

    @property
    def rate(self) -> float:
        return statistics.median(self.rates)

    @property
    def p99(self) -> float:
        """Milliseconds."""
        return statistics.median(self.p99s)


def right_answer_size(case: Case) -> int:
    """Asks once, requires 200, and returns the answer's length on the wire."""
    headers = {"Host": f"127.0.0.1:{case.server.port}", **case.headers}
    if case.tokens:
        headers[case.carrier[0]] = case.carrier[1] + case.tokens.read_text().split()[0]
    method, body = ("POST", case.body.read_bytes()) if case.body else ("GET", b"")
    if body:
        headers["Content-Length"] = str(len(body))
    lines = "".join(f"{name}: {value}\r\n" for name, value in headers.items())
    with socket.create_connection(("127.0.0.1", case.server.port), timeout=10) as connection:
        connection.sendall(f"{method} {case.path} HTTP/1.1\r\n{lines}\r\n".encode() + body)
        with connection.makefile("rb") as stream:
            head = b"".join(itertools.takewhile(lambda line: line != b"\r\n", stream)) + b"\r\n"
            length = re.search(rb"content-length: (\d+)", head.lower())
            answer = stream.read(int(length[1])) if length else b""
    if not head.startswith(b"HTTP/1.1 200") or not length or case.answer not in {None, answer}:
        raise WrongAnswerError(f"{case.name}: {head + answer!r}")
    return len(head + answer)


def wrk(case: Case, seconds: int) -> tuple[float, float]:
    """Returns requests a second, and the 99th percentile in milliseconds.

    Inspecting each response in Lua would make wrk the bottleneck. Instead wrk must count no error and no
    status from 400 up, and the bytes read must add up to that many copies of the answer checked beforehand.
    """
    size = right_answer_size(case)
    headers = [part for name, value in case.headers.items() for part in ("-H", f"{name}: {value}")]
    script = SCRIPTS / ("random_token.lua" if case.tokens else "post.lua" if case.body else "report.lua")
    url = f"http://127.0.0.1:{case.server.port}{case.path}"
    command = ["wrk", "-t1", f"-c{CONNECTIONS}", f"-d{seconds}s", "--timeout=10s", "-s", str(script), *headers, url]
    arguments = [str(case.tokens or case.body or ""), *case.carrier]
    output = subprocess.check_output([*command, "--", *arguments], cwd=SCRIPTS, text=True)
    requests, read, microseconds, p99, errors = map(int, output.split("REPORT")[1].split())
    if errors or not 0 <= read - requests * size <= CONNECTIONS * size:
        raise WrongAnswerError(f"{case.name}: expected only answers of {size} bytes:\n{output}")
    return requests / microseconds * 1e6, p99 / 1000


def processor_ticks() -> tuple[int, int]:
    """All so far, and those that the hypervisor gave to other machines."""
    ticks = [int(count) for count in Path("/proc/stat").read_text().split()[1:9]]
    return sum(ticks), ticks[7]


@dataclass
class Referee:
    """Repeats a measurement during which a virtual machine lost its processors, for as long as patience lasts."""

    patience_seconds: float
    repeated: int = 0
    kept_disturbed: int = 0

    def undisturbed(self, measurement: Callable[[], Figures], seconds: int) -> Figures:
        while True:
            before = processor_ticks()
            figures = measurement()
            total, stolen = (now - then for now, then in zip(processor_ticks(), before, strict=True))
            if stolen <= total * MOST_STOLEN:
                return figures
            if self.patience_seconds < seconds:
                self.kept_disturbed += 1
                return figures
            self.patience_seconds -= seconds
            self.repeated += 1

    def measure(self, case: Case, seconds: int) -> tuple[float, float]:
        with case.meanwhile():
            return self.undisturbed(lambda: wrk(case, seconds), seconds)


def ratios(rates: Sequence[float], baseline: Sequence[float]) -> list[float]:
    """One for each round, so that both sides of each were measured within seconds."""
    return [own / other for own, other in zip(rates, baseline, strict=True)]


def interleave(cases: Sequence[Case], rounds: int, seconds: int, referee: Referee) -> None:
    """Warms each case up, then measures them in turn, so that a slow spell of the machine hits all alike."""
    for case in cases:
        wrk(case, 1)
    for _ in range(rounds):
        for case in cases:
            rate, p99 = referee.measure(case, seconds)
            case.rates.append(rate)
            case.p99s.append(p99)
