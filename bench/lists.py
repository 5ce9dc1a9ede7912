"""The console's and the API's lists on a large installation, with the searches that have to read the most."""

import contextlib
import csv
import http.client
import io
import random
import sqlite3
import statistics
import subprocess
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import peers
import report
from instance import Instance, call
from lab import Lab, Server, WrongAnswerError
from load import USER_AGENT

USERS = PROJECTS = LOCKOUTS = 10_000
SESSIONS = KEYS = ENTRIES = 100_000
# Of these the viewer has many, so that their own pages are long too.
OWN_SHARE = 10
OWN_PROJECTS = CLIENTS = 1000
# Leaves room for the rows that the commands and the login make.
FIRST_SEQ = 101
DEEP = f"cursor={FIRST_SEQ + 60}"
DAY = 86_400_000
# PostgreSQL may change to a generic plan from a statement's sixth run, on each connection.
WARM_UP, RUNS = 12, 9

Row = Mapping[str, str | int | None]


class Population:
    """Rows as Doorlatch would have stored them. Making them through the API would take a commit each."""

    def __init__(self, viewer: str) -> None:
        self.random, self.now, self.viewer = random.Random(1), int(time.time() * 1000), viewer
        self.user_ids = [self.id("usr") for _ in range(USERS)]

    def id(self, kind: str) -> str:
        return f"{kind}_{self.random.randbytes(10).hex()}"

    def holder(self, number: int) -> str:
        return self.viewer if number % OWN_SHARE == 1 else self.random.choice(self.user_ids)

    def address(self, number: int) -> str:
        if number % 4 == 3:
            return f"2001:db8:{number >> 16:x}:{number & 0xFFFF:x}:{self.random.randbytes(8).hex(':', 2)}"
        return f"10.{number >> 16}.{number >> 8 & 255}.{number & 255}"

    def users(self) -> Iterator[Row]:
        for number, user_id in enumerate(self.user_ids):
            name, email = f"user{number:05}", f"user{number:05}@example.com"
            yield {
                "id": user_id,
                "username": name,
                "username_key": name,
                "email": email,
                "email_key": email,
                "role": "viewer",
                "disabled": 0,
                "password_hash": f"$argon2id${self.random.randbytes(44).hex()}",
                "password_version": 0,
                "totp_last_step": 0,
                "created_at": self.now - DAY,
            }

    def projects(self) -> Iterator[Row]:
        for number in range(PROJECTS):
            yield {"id": f"project{number:05}", "name": f"Project {number}", "created_at": self.now - DAY}

    def grants(self) -> Iterator[Row]:
        pairs = [(user_id, 0) for user_id in self.user_ids] + [(self.user_ids[0], 1)]
        pairs += [(self.viewer, PROJECTS - 1 - number) for number in range(OWN_PROJECTS)]
        for user_id, project in pairs:
            yield {"user_id": user_id, "project_id": f"project{project:05}", "role": "operator"}

    def api_keys(self) -> Iterator[Row]:
        """None is idle or about to expire, so the overview has to look at them all."""
        for number in range(KEYS):
            name = f"nightly job {number:06}"
            yield {
                "id": self.id("key"),
                "digest": self.random.randbytes(32).hex(),
                "scheme": "sha256",
                "kind": "api",
                "name": name,
                "name_key": name,
                "prefix": f"latch_{number:06}",
                "role": "viewer",
                "user_id": self.holder(number),
                "created_at": self.now - DAY,
                "expires_at": self.now + 89 * DAY,
                "last_used_at": self.now,
            }

    def sessions(self) -> Iterator[Row]:
        for number in range(SESSIONS):
            yield {
                "id": self.id("ses"),
                "digest": self.random.randbytes(32).hex(),
                "kind": "cookie",
                "user_id": self.holder(number),
                "address": self.address(number),
                "user_agent": USER_AGENT,
                "created_at": self.now,
                "expires_at": self.now + DAY + number,
                "proved_at": self.now,
            }

    def audit(self) -> Iterator[Row]:
        for number in range(ENTRIES):
            name = f"user{number % USERS:05}"
            yield {
                "at": self.now - (ENTRIES - number) * 10_000,
                "actor": name,
                "actor_key": name,
                "credential": self.id("ses"),
                "action": ("login", "key.create")[number % 2],
                "target": self.id("key"),
                "detail": "nightly job",
                "address": self.address(number),
            }

    def lockouts(self) -> Iterator[Row]:
        for number in range(LOCKOUTS):
            yield {"address": f"10.9.{number >> 8}.{number & 255}", "ends_at": self.now + 290_000 - number}

    def oauth_clients(self) -> Iterator[Row]:
        for number in range(CLIENTS):
            yield {
                "id": f"client{number}",
                "name": f"App {number}",
                "kind": "managed",
                "is_public": 1,
                "redirect_uris": '["https://app.example.com/back"]',
                "logout_uris": "[]",
                "created_at": self.now,
            }

    def oauth_connections(self) -> Iterator[Row]:
        for number in range(CLIENTS):
            yield {
                "id": self.id("con"),
                "user_id": self.viewer,
                "client_id": f"client{number}",
                "scope": "openid",
                "created_at": self.now,
            }

    def tables(self) -> Iterator[tuple[str, list[Row]]]:
        numbered = [self.users, self.projects, self.api_keys, self.sessions, self.audit]
        for rows in [*numbered, self.oauth_clients, self.oauth_connections]:
            yield rows.__name__, [{"seq": seq, **row} for seq, row in enumerate(rows(), FIRST_SEQ)]
        for rows in [self.grants, self.lockouts]:
            yield rows.__name__, list(rows())


def fill_sqlite(path: Path, population: Population) -> None:
    with contextlib.closing(sqlite3.connect(path)) as database, database:
        database.execute("PRAGMA cache_size = -200000")
        for table, rows in population.tables():
            marks = ", ".join(f":{column}" for column in rows[0])
            database.executemany(f"INSERT INTO {table} ({', '.join(rows[0])}) VALUES ({marks})", rows)


def fill_postgres(url: str, population: Population) -> None:
    def psql(command: str, data: str = "") -> None:
        subprocess.run(["psql", "-Xq", "-c", command, url], input=data, text=True, check=True)

    for table, rows in population.tables():
        data = io.StringIO()
        csv.writer(data).writerows(row.values() for row in rows)
        psql(f"COPY {table} ({', '.join(rows[0])}) FROM STDIN (FORMAT csv)", data.getvalue())
    # Autovacuum would do the same within a minute, in the middle of the measurement.
    psql("VACUUM ANALYZE")


@dataclass(frozen=True)
class Listing:
    name: str
    target: str
    """Below the prefix."""
    shows: str
    """What only the right answer holds."""


NOTHING = "Nothing matches"
LISTINGS = [
    Listing("Overview", "/", "No key has lain unused"),
    Listing("Users", "/users", "user09999"),
    Listing("Users, a late page", f"/users?{DEEP}", "user00059"),
    Listing("Users, no match", "/users?search=nobody", NOTHING),
    Listing("A user in 1,000 projects", "/users/bench", "project09999"),
    Listing("Projects", "/projects", "project09999"),
    Listing("Projects, a late page", f"/projects?{DEEP}", "project00059"),
    Listing("A project with 10,000 members", "/projects/project00000", "user09999"),
    Listing("Its members, a late page", f"/projects/project00000?{DEEP}", "user00059"),
    Listing("Its members, no match", "/projects/project00000?search=nobody", NOTHING),
    Listing("A project with one member", "/projects/project00001", "user00000"),
    Listing("Keys", "/all-keys", "job 099999"),
    Listing("Keys, a late page", f"/all-keys?{DEEP}", "job 000059"),
    Listing("Keys, only the oldest matches", "/all-keys?search=job+000000", "job 000000</a>"),
    Listing("Keys of one user, by name", "/all-keys?search=user00007", ">user00007<"),
    Listing("Keys, all users match", "/all-keys?search=user", "job 099999"),
    Listing("Keys, no match", "/all-keys?search=nobody", NOTHING),
    Listing("Keys, none unused", "/all-keys?show=unused", NOTHING),
    Listing("One's own 10,000 keys, no match", "/keys?search=nobody", NOTHING),
    Listing("The form for a new key", "/keys/new", "Project id"),
    Listing("Sessions", "/sessions", "10.1.134.158"),
    Listing("Sessions, a late page", f"/sessions?{DEEP}", "10.0.0.58"),
    Listing("Sessions, only the oldest matches", "/sessions?search=10.0.0.0", "<small>10.0.0.0"),
    Listing("Sessions of one user, by name", "/sessions?search=user00007", "user00007</a>"),
    Listing("Sessions, all users match", "/sessions?search=user", "10.1.134.158"),
    Listing("Sessions, no such name", "/sessions?search=nobody", NOTHING),
    Listing("Sessions, no such address", "/sessions?search=192.0.2.1", NOTHING),
    Listing("Sessions, by a name or an address", "/sessions?search=09999", "user09999</a>"),
    Listing("An account with 10,000 sessions and 1,000 apps", "/account", "App 999"),
    Listing("Clients", "/clients", "App 999"),
    Listing("10,000 lockouts", "/lockouts", "10.9.0.0"),
    Listing("Audit log", "/audit", "user09999"),
    Listing("Audit log, a late page", f"/audit?{DEEP}", "user00059"),
    Listing("Audit log, no such actor", "/audit?actor=nobody", NOTHING),
    Listing("Audit log, no such action", "/audit?action=nothing", NOTHING),
    Listing("Audit log, no such target", "/audit?target=key_00000000000000000000", NOTHING),
    Listing("Audit log, no such address", "/audit?address=192.0.2.1", NOTHING),
    Listing("Audit log, no failures", "/audit?outcome=failure", NOTHING),
    Listing("Audit log, before its start", "/audit?until=2001-01-01", NOTHING),
    Listing("Audit log, between two dates", "/audit?since=2001-01-01&until=2999-01-01", "user09999"),
    Listing("API: 500 users", "/api/users?limit=500", "user09500"),
    Listing("API: 500 members", "/api/projects/project00000/grants?limit=500", "user09500"),
    Listing("API: 500 of a user's projects", "/api/users/bench/projects?limit=500", "project09500"),
    Listing("API: 500 keys", "/api/keys?limit=500", "job 099501"),
    Listing("API: 500 sessions", "/api/sessions?limit=500", "10.1.134.158"),
    Listing("API: 500 audit entries", "/api/audit?limit=500", "user09600"),
    Listing("API: a project with all its 10,000 members, unpaged", "/api/projects/project00000", "user05000"),
]


def time_listing(server: Server, cookie: Mapping[str, str], listing: Listing) -> tuple[int, float]:
    """Returns the answer's size in bytes, and the median in seconds."""
    size, seconds = 0, []
    with contextlib.closing(http.client.HTTPConnection("127.0.0.1", server.port, timeout=30)) as connection:
        for _ in range(WARM_UP + RUNS):
            start = time.perf_counter()
            connection.request("GET", f"/_latch{listing.target}", headers={**cookie, "Accept": "text/html"})
            response = connection.getresponse()
            body = response.read()
            seconds.append(time.perf_counter() - start)
            if response.status != 200 or listing.shows.encode() not in body:
                raise WrongAnswerError(f"{listing.target}: {response.status}, and it should show {listing.shows!r}")
            size = len(body)
    return size, statistics.median(seconds[WARM_UP:])


def serve_filled(lab: Lab, binary: Path, database_url: str) -> tuple[Server, dict[str, str]]:
    """Returns the server, and the cookie of its owner."""
    instance = Instance(lab, binary, "on-postgres" if database_url else "on-sqlite", database_url)
    server = instance.serve_checks()
    cookie = instance.credentials(server)["cookie"]
    users, _ = call(server, "GET", "/_latch/api/users", cookie)
    server.stop()
    population = Population(users["items"][0]["id"])
    if database_url:
        fill_postgres(database_url, population)
    else:
        fill_sqlite(lab.folder / instance.name / "doorlatch.db", population)
    return instance.serve_checks(), cookie


def measure(lab: Lab, binary: Path) -> None:
    # A folder of its own, since another part of the benchmark may have a PostgreSQL server in the lab's.
    own = Lab(lab.folder / "lists")
    own.folder.mkdir(mode=0o755)
    own.servers = lab.servers
    earlier = len(lab.servers)
    for database in ("SQLite", "PostgreSQL"):
        server, cookie = serve_filled(own, binary, peers.postgres(own) if database == "PostgreSQL" else "")
        report.heading(f"Page, on {database}", "KB", "Median, ms")
        for listing in LISTINGS:
            size, seconds = time_listing(server, cookie, listing)
            report.row(listing.name, f"{size / 1000:,.0f}", f"{seconds * 1000:.1f}")
        for started in reversed(lab.servers[earlier:]):
            started.stop()
