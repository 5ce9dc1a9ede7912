"""Doorlatch with a credential against nginx and HAProxy with none, on traffic of many kinds."""

import re
import statistics
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import echo
import paced
import proxies
import report
from h2load import Requests
from instance import Instance, bearer
from lab import Server
from load import USER_AGENT, Referee, ratios

OURS = "Doorlatch"
SMALL = "/api/items"

# What Chromium sends with a script's request. The cookies make the eleventh header.
BROWSER = {
    "User-Agent": USER_AGENT,
    "Accept": "application/json, text/plain, */*",
    "Accept-Encoding": "gzip, deflate, br, zstd",
    "Accept-Language": "en-GB,en-US;q=0.9,en;q=0.8",
    "Referer": "https://app.example.com/projects/garden/board?view=cards&sort=updated",
    "Sec-Ch-Ua": '"Chromium";v="141", "Not=A?Brand";v="24", "Google Chrome";v="141"',
    "Sec-Ch-Ua-Platform": '"Linux"',
    "Sec-Fetch-Dest": "empty",
    "Sec-Fetch-Mode": "cors",
    "Sec-Fetch-Site": "same-origin",
}
APPS_COOKIES = "theme=dark; _ga=GA1.1.1234567890.1700000000; csrftoken=Zk3vQ9xT1mB7cR2nL8sW4yH6dJ0pF5gA"


@dataclass
class Row:
    name: str
    # Loads a server for some seconds, and returns how many answers it gave, and how many a second.
    load: Callable[[Server, int], tuple[int, float]]
    servers: Mapping[str, Server]
    rates: dict[str, list[float]] = field(default_factory=dict)
    microseconds: dict[str, list[float]] = field(default_factory=dict)
    peak_megabytes: dict[str, float] = field(default_factory=dict)

    def once(self, server: Server, seconds: int) -> tuple[float, float]:
        before = server.processor_seconds()
        answers, rate = self.load(server, seconds)
        return rate, (server.processor_seconds() - before) / answers * 1e6

    def measure(self, rounds: int, seconds: int, referee: Referee) -> None:
        """The servers take turns, and each round starts with another."""
        turns = list(self.servers.items())
        for _, server in turns:
            # Or the peak would be that of the login, whose password hash takes 19 MiB.
            server.forget_peak()
            self.load(server, 1)
        for _ in range(rounds):
            for name, server in turns:
                rate, microseconds = referee.undisturbed(partial(self.once, server, seconds), seconds)
                self.rates.setdefault(name, []).append(rate)
                self.microseconds.setdefault(name, []).append(microseconds)
            turns.append(turns.pop(0))
        self.peak_megabytes = {name: server.megabytes("VmHWM") for name, server in turns}

    def rate(self, name: str) -> float:
        return statistics.median(self.rates[name])

    @property
    def rival(self) -> str:
        return max((name for name in self.servers if name != OURS), key=self.rate)

    @property
    def ratios(self) -> list[float]:
        return ratios(self.rates[OURS], self.rates[self.rival])

    def print(self) -> None:
        costs = (f"{statistics.median(self.microseconds[name]):.1f}" for name in (OURS, self.rival))
        report.row(
            self.name,
            f"{self.rate(OURS):,.0f}",
            f"{self.rate(self.rival):,.0f} ({self.rival})",
            f"{statistics.median(self.ratios):.2f}",
            f"{min(self.ratios):.2f} to {max(self.ratios):.2f}",
            " and ".join(costs),
            f"{self.peak_megabytes[OURS]:.1f}",
        )


def many_rules(count: int) -> str:
    """Of several shapes. Most begin as the request's path does, and only the last matches it."""
    shapes = ("/api/area{}/**", "/api/*/report{}", "/section{}/{{project}}/**", "/api/items/{}")
    paths = [shapes[number % len(shapes)].format(number) for number in range(count - 1)]
    return "".join(f"[[rule]]\npath = '{path}'\nrole = 'viewer'\n" for path in [*paths, SMALL])


def rows(instance: Instance) -> Iterator[Row]:
    lab, key = instance.lab, bearer(instance.key)
    app, tls = proxies.app(lab), proxies.identity(lab)

    def gateway(config: str = "", *flags: str, upstream: Server = app) -> Server:
        path = lab.write(f"traffic-{len(lab.servers)}.toml", f"workers = 1\n{config}")
        return instance.serve("--upstream", str(upstream.port), "--config", str(path), *flags)

    def get(path: str) -> Requests:
        return Requests(path, key, proxies.ANSWERS[path])

    plain = {OURS: gateway(), "nginx": proxies.nginx(lab, app), "HAProxy": proxies.haproxy(lab, app)}
    cookies = f"{APPS_COOKIES}; {instance.credentials(plain[OURS])['cookie']['Cookie']}"
    yield Row("Two-byte GET", get(SMALL), plain)
    browser = replace(get(SMALL), headers={**BROWSER, "Cookie": cookies})
    yield Row("The same with a browser's eleven headers and cookies", browser, plain)

    post = replace(get(SMALL), headers={**key, "Content-Type": "application/json"})
    post = replace(post, body=lab.write("post.json", f'{{"text":"{"x" * 1013}"}}'))
    reusing = {**plain, OURS: gateway("proxy.danger_keep_alive_after_body = true")}
    closing = {
        OURS: plain[OURS],
        "nginx": proxies.nginx(lab, app, connection="close"),
        "HAProxy": proxies.haproxy(lab, app, reuse="option http-server-close"),
    }
    yield Row("POST of 1 KB, all reusing connections to the app", post, reusing)
    yield Row("POST of 1 KB, none reusing them", post, closing)
    yield Row("POST of 1 KB, only the others reusing them", post, plain)
    yield Row("16 KB answer", get("/16k"), plain)
    yield Row("1 MB answer", get("/1m"), plain)

    secure = {
        OURS: gateway("", "--tls-cert", str(tls.certificate), "--tls-key", str(tls.key)),
        "nginx": proxies.nginx(lab, app, tls),
        "HAProxy": proxies.haproxy(lab, app, tls),
    }
    https = replace(get(SMALL), certificate=tls.certificate)
    http2 = replace(https, is_http2=True, connections=8, streams=8)
    yield Row("TLS, HTTP/1.1", https, secure)
    yield Row("TLS, HTTP/2, two bytes", http2, secure)
    yield Row("TLS, HTTP/2, 16 KB", replace(http2, path="/16k", answer=proxies.ANSWERS["/16k"]), secure)
    yield Row("TLS, HTTP/2, 1 MB", replace(http2, path="/1m", answer=proxies.ANSWERS["/1m"]), secure)
    handshakes = replace(https, headers={**key, "Connection": "close"}, connections=16)
    yield Row("New TLS connections", handshakes, secure)
    yield Row("New TLS connections that also offer P-384", replace(handshakes, groups="X25519:P-384"), secure)

    chat = echo.app(lab)
    tunnels = {
        OURS: gateway(upstream=chat),
        "nginx": proxies.nginx(lab, chat, connection="upgrade"),
        "HAProxy": proxies.haproxy(lab, chat),
    }
    yield Row("WebSocket messages", echo.Messages(key), tunnels)
    yield Row("1,000 rules", get(SMALL), {OURS: gateway(many_rules(1000)), "no rules": plain[OURS]})


def waiting_times(row: Row, requests: Requests, rounds: int, seconds: int, referee: Referee) -> None:
    """Every server gets the same rate, which is half of the best one's."""
    rate = max(map(row.rate, row.servers)) / 2
    p99s: dict[str, list[float]] = {name: [] for name in row.servers}
    for _ in range(rounds):
        for name, server in row.servers.items():
            p99s[name].append(referee.undisturbed(partial(paced.p99, requests, server, rate, seconds), seconds))
    report.heading(f"{row.name} at {round(rate, -2):,.0f} a second", "p99, ms", "Range")
    for name, times in p99s.items():
        report.row(name, f"{statistics.median(times):.2f}", f"{min(times):.2f} to {max(times):.2f}")


def measure(instance: Instance, wanted: str, rounds: int, seconds: int, referee: Referee) -> list[Row]:
    """`wanted` is a regular expression for the names of the rows."""
    columns = ("Doorlatch, a second", "The best other", "Ratio", "Range", "CPU for each, µs", "Peak memory, MB")
    report.heading("Traffic", *columns)
    chosen = [row for row in rows(instance) if re.search(wanted, row.name)]
    for row in chosen:
        row.measure(rounds, seconds, referee)
        row.print()
    for row in chosen:
        if row.name == "Two-byte GET" and isinstance(row.load, Requests):
            waiting_times(row, row.load, rounds, seconds, referee)
    return chosen


def draw(path: Path, measured: list[Row]) -> None:
    bars = [(row.name, statistics.median(row.ratios)) for row in measured if "nginx" in row.servers]
    report.chart(path, "Doorlatch with auth, relative to the faster of nginx and HAProxy without", bars)
