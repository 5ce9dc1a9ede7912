"""Compares Doorlatch with nginx, HAProxy and Caddy on loopback, and prints medians and ratios."""

import argparse
import json
import os
import random
import statistics
import time
from dataclasses import dataclass, replace
from pathlib import Path

import disturbances
import lists
import mcp_calls
import memory
import peers
import report
import traffic
import work
from instance import FORWARDED, VERIFY, Instance, bearer, call, native_keys
from lab import Lab, Server, WrongAnswerError, open_lab, raise_descriptor_limit
from load import Case, Referee, interleave, wrk

PARTS = (
    "traffic",
    "work",
    "checks",
    "proxying",
    "apps",
    "log",
    "mcp",
    "postgres",
    "disturbed",
    "keys",
    "memory",
    "lists",
)


@dataclass
class Bench:
    lab: Lab
    binary: Path
    rounds: int
    seconds: int
    referee: Referee

    def compare(self, title: str, cases: list[Case]) -> None:
        """The first case is the baseline."""
        interleave(cases, self.rounds, self.seconds, self.referee)
        report.rates(title, [(case, cases[0]) for case in cases])

    def check_cases(self, instance: Instance, label: str) -> list[Case]:
        server = instance.serve_checks()
        credentials = instance.credentials(server).items()
        return [Case(f"{label}, {kind}", server, VERIFY, {**FORWARDED, **headers}) for kind, headers in credentials]

    def checks(self, instance: Instance) -> None:
        ours = self.check_cases(instance, "Doorlatch `verify`")
        nginx = Case("nginx `return 200`, no auth", peers.nginx(self.lab, "return 200;"), VERIFY, ours[0].headers)
        caddy = Case(
            "Caddy `basic_auth`", peers.caddy(self.lab, None), VERIFY, {**FORWARDED, "Authorization": peers.BASIC}
        )
        self.compare("Check only", [nginx, *ours, caddy])

    def proxying(self, instance: Instance, app: Server) -> None:
        key, basic = bearer(instance.key), {"Authorization": peers.BASIC}
        cases = [
            Case("Doorlatch gateway, key", instance.serve_gateway(app.port), "/api/items", key),
            Case("nginx `auth_basic` (apr1)", peers.nginx_with_auth(self.lab, app), "/api/items", basic),
            Case("Caddy `basic_auth`, `reverse_proxy`", peers.caddy(self.lab, app), "/api/items", basic),
        ]
        self.compare("Proxying with a credential", cases)

    def apps(self, instance: Instance, app: Server) -> None:
        """Every case picks its host in the same way, so that wrk has the same work in each."""
        hosts = [f"app{number:03}.example.com" for number in range(100)]
        upstream = f"upstream = 'http://127.0.0.1:{app.port}'\n"
        configs = {
            "One app": upstream,
            "100 apps, each on its host": "".join(f"[[route]]\nhost = '{host}'\n{upstream}" for host in hosts),
            "One app with two `headers`": upstream + "proxy.headers = { X-Token = 'a token', X-User = '{user}' }",
        }
        cases, listed = [], self.lab.write("hosts", "\n".join(hosts))
        for number, (name, config) in enumerate(configs.items()):
            server = instance.serve("--config", str(self.lab.write(f"apps-{number}.toml", config)))
            cases.append(Case(name, server, "/api/items", bearer(instance.key), listed, ("Host", "")))
        self.compare("Proxying by number of apps", cases)

    def access_log(self, instance: Instance, app: Server) -> None:
        config, headers = str(self.lab.write("log.toml", "log.access = true")), {**FORWARDED, **bearer(instance.key)}
        for title, path, flags in [
            ("Proxying with an access log", "/api/items", ["--upstream", str(app.port)]),
            ("`verify` with an access log", VERIFY, ["--trusted-proxy", "127.0.0.1"]),
        ]:
            quiet, logging = instance.serve(*flags), instance.serve(*flags, "--config", config)
            self.compare(title, [Case("No log", quiet, path, headers), Case("Log to a file", logging, path, headers)])
            with logging.log.open() as lines:
                if any("were left out" in line for line in lines):
                    raise WrongAnswerError("the access log dropped lines")
            logging.stop()
            logging.log.unlink()

    def mcp(self, instance: Instance) -> None:
        self.compare("`verify` for an MCP server", mcp_calls.checks(instance))
        _, with_key, with_token = cases = mcp_calls.calls(instance)
        self.compare("Posting a `tools/call` of 1 KB", cases)
        mcp_calls.require_logged(with_key.server)
        report.rates("The same posts through tool rules", [(with_key, with_key), (with_token, with_key)])

    def postgres(self, on_sqlite: Instance) -> None:
        on_postgres = Instance(self.lab, self.binary, "node", peers.postgres(self.lab))
        pairs = list(
            zip(self.check_cases(on_sqlite, "SQLite"), self.check_cases(on_postgres, "PostgreSQL"), strict=True)
        )
        interleave([case for pair in pairs for case in pair], self.rounds, self.seconds, self.referee)
        report.rates("`verify` by database", [(case, pair[0]) for pair in pairs for case in pair])

    def disturbed(self) -> None:
        instance = Instance(self.lab, self.binary, "disturbed")
        instance.import_keys(native_keys((self.rounds * self.seconds + int(self.referee.patience_seconds)) * 20))
        listed = json.loads(instance.cli("key", "list", "--json", "--limit", "1000000"))["items"]
        ids = [key["id"] for key in listed if key["name"] != "bench"]
        server, headers = instance.serve_checks(), {**FORWARDED, **bearer(instance.key)}
        cases = [
            Case("Quiet", server, VERIFY, headers),
            Case(
                "A revocation every 100 ms",
                server,
                VERIFY,
                headers,
                meanwhile=lambda: disturbances.revocations(server, instance.key, ids),
            ),
            Case("A flood of logins", server, VERIFY, headers, meanwhile=lambda: disturbances.login_flood(server)),
        ]
        self.compare("`verify` while disturbed", cases)
        print(f"\nPeak resident memory, the flood included: {server.megabytes('VmHWM'):.0f} MB")

    def keys(self) -> None:
        cases, facts = [], []
        for stored, used in ((1, 1), (10_000, 10_000), (100_000, 100_000), (1_000_000, 100_000)):
            instance, keys = Instance(self.lab, self.binary, f"keys-{stored}"), native_keys(stored)
            import_seconds = instance.import_keys(keys)
            start_milliseconds = statistics.median(time_to_first_answer(instance, keys[-1]) for _ in range(5))
            in_use = self.lab.write(f"{stored}.tokens", "\n".join(random.Random(1).sample(keys, used)))
            case = Case(
                f"{stored:,} stored, {used:,} in use", instance.serve_checks(), VERIFY, FORWARDED, tokens=in_use
            )
            cold = statistics.median(cold_rate(instance, case) for _ in range(3))
            # Until nearly every key in use has been seen.
            wrk(case, min(30, 1 + int(used * 8 / cold)))
            cases.append(case)
            facts.append((import_seconds, start_milliseconds, cold))
        self.compare("`verify` by number of keys", cases)
        columns = (
            "Import, s",
            "Start to first answer, ms",
            "First 3 s, requests/s",
            "Of the warm rate",
            "Peak memory, MB",
        )
        report.heading("Keys", *columns)
        for case, (imported, started, cold) in zip(cases, facts, strict=True):
            report.row(
                case.name,
                f"{imported:.1f}",
                f"{started:.0f}",
                f"{round(cold, -2):,.0f}",
                f"{cold / case.rate:.2f}",
                f"{case.server.megabytes('VmHWM'):.0f}",
            )
            case.server.stop()


def time_to_first_answer(instance: Instance, key: str) -> float:
    start = time.monotonic()
    server = instance.serve_checks()
    call(server, "GET", VERIFY, {**FORWARDED, **bearer(key)})
    elapsed = time.monotonic() - start
    server.stop()
    return elapsed * 1000


def cold_rate(instance: Instance, case: Case) -> float:
    """In the first three seconds of a server of its own."""
    fresh = replace(case, server=instance.serve_checks())
    rate, _ = wrk(fresh, 3)
    fresh.server.stop()
    return rate


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--binary", type=Path, required=True)
    parser.add_argument("--rounds", type=int, default=9)
    parser.add_argument("--seconds", type=int, default=2, help="the length of each measurement")
    parser.add_argument("--patience", type=int, default=300, help="seconds to spend on repeating measurements")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--rows", default="", help="a regular expression for the kinds of traffic to measure")
    parser.add_argument("--profiles", type=Path, help="a folder in which `work` leaves its profiles")
    parser.add_argument("--chart", type=Path, help="draw the kinds of traffic as SVG")
    options = parser.parse_args()

    descriptors = raise_descriptor_limit()
    model = next((line for line in Path("/proc/cpuinfo").read_text().splitlines() if "model name" in line), ": unknown")
    print(f"{os.cpu_count()} cores of{model.split(':')[1]}; medians of {options.rounds} rounds of {options.seconds} s")
    referee = Referee(options.patience)
    with open_lab() as lab:
        bench = Bench(lab, options.binary.resolve(), options.rounds, options.seconds, referee)
        instance, app = Instance(lab, bench.binary, "main"), peers.nginx_app(lab)
        if "traffic" in options.only:
            rows = traffic.measure(instance, options.rows, options.rounds, options.seconds, referee)
            if options.chart:
                traffic.draw(options.chart, rows)
        if "work" in options.only:
            work.measure(instance, options.rows, options.profiles)
        if "checks" in options.only:
            bench.checks(instance)
        if "proxying" in options.only:
            bench.proxying(instance, app)
        if "apps" in options.only:
            bench.apps(instance, app)
        if "log" in options.only:
            bench.access_log(instance, app)
        if "mcp" in options.only:
            bench.mcp(instance)
        if "postgres" in options.only:
            bench.postgres(instance)
        if "disturbed" in options.only:
            bench.disturbed()
        if "keys" in options.only:
            bench.keys()
        if "memory" in options.only:
            memory.measure(instance, app, descriptors)
        if "lists" in options.only:
            lists.measure(lab, bench.binary)
    print(f"\nThe hypervisor disturbed {referee.repeated} repeated and {referee.kept_disturbed} kept measurements.")


if __name__ == "__main__":
    main()
