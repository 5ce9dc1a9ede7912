"""The Rust integration suite on PostgreSQL, and the trials that need a PostgreSQL server, root or libfaketime."""

import os
import shutil
import signal
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

import pytest

from conftest import ROOT, eventually, free_port


def program(name: str) -> Path:
    found = sorted(Path("/usr/lib/postgresql").glob(f"*/bin/{name}"))
    assert found, "the postgresql package is not installed"
    return found[-1]


@pytest.fixture
def postgres_url() -> Iterator[str]:
    # PostgreSQL refuses to run as root, and nobody else may enter pytest's own folders.
    user = "nobody" if os.geteuid() == 0 else None
    port = str(free_port())
    with tempfile.TemporaryDirectory() as folder:
        if user:
            shutil.chown(folder, user)
        initdb = ["-D", "data", "--username=postgres", "--auth=trust", "--encoding=UTF8", "--no-sync"]
        subprocess.run([program("initdb"), *initdb, "--locale=C.UTF-8"], cwd=folder, user=user, check=True)
        flags = ["-D", "data", "-h", "127.0.0.1", "-p", port, "-k", "", "-N", "1000", "-c", "fsync=off"]
        with subprocess.Popen([program("postgres"), *flags], cwd=folder, user=user) as server:
            try:
                probe = [program("pg_isready"), "--quiet", "-h", "127.0.0.1", "-p", port]
                eventually("PostgreSQL to start", lambda: subprocess.run(probe, check=False).returncode == 0)
                yield f"postgres://postgres@127.0.0.1:{port}/postgres"
            finally:
                server.send_signal(signal.SIGQUIT)


def run_rust_tests(*arguments: str, **env: str) -> None:
    command = ["cargo", "test", "--locked", "--test", "it", "--", *arguments]
    done = subprocess.run(command, cwd=ROOT, env={**os.environ, **env}, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout[-20_000:] + done.stderr[-5000:]
    assert "ok. 0 passed" not in done.stdout, "no test matched"


def test_the_whole_integration_suite_passes_on_postgres(postgres_url: str) -> None:
    run_rust_tests(TEST_POSTGRES_URL=postgres_url)
    query = "SELECT COUNT(*) FROM pg_database WHERE datname LIKE 'test%'"
    made = subprocess.check_output([program("psql"), "-Atc", query, postgres_url])
    assert int(made) > 0, "the suite did not use the server"


def test_the_trials_that_need_more_than_cargo_pass() -> None:
    run_rust_tests("--ignored", "reliability::")
