"""The Rust integration suite on PostgreSQL, and the trials that need a PostgreSQL server, root or libfaketime."""

import os
import subprocess
from collections.abc import Iterator

import pytest

from conftest import ROOT
from postgres import program, running_postgres


@pytest.fixture
def postgres_url() -> Iterator[str]:
    with running_postgres() as url:
        yield url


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
