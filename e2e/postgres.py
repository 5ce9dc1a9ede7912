"""A PostgreSQL server that lasts for one test."""

import contextlib
import os
import shutil
import signal
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

from conftest import eventually, free_port


def program(name: str) -> Path:
    found = sorted(Path("/usr/lib/postgresql").glob(f"*/bin/{name}"))
    assert found, "the postgresql package is not installed"
    return found[-1]


@contextlib.contextmanager
def running_postgres() -> Iterator[str]:
    """Gives its address."""
    # PostgreSQL refuses to run as root, and nobody else may enter pytest's own folders.
    user = "nobody" if os.geteuid() == 0 else None
    port = str(free_port())
    with tempfile.TemporaryDirectory() as folder:
        if user:
            shutil.chown(folder, user)
        initdb = ["-D", "data", "--username=postgres", "--auth=trust", "--encoding=UTF8", "--no-sync"]
        subprocess.run([program("initdb"), *initdb, "--locale=C.UTF-8"], cwd=folder, user=user, check=True)
        flags = ["-D", "data", "-h", "127.0.0.1", "-p", port, "-k", "", "-N", "1000"]
        # The Rust suite leaves a thousand databases, and autovacuum would start a process for each one every minute.
        flags += ["--fsync=off", "--full_page_writes=off", "--autovacuum=off"]
        with subprocess.Popen([program("postgres"), *flags], cwd=folder, user=user) as server:
            try:
                probe: list[str | Path] = [program("pg_isready"), "--quiet", "-h", "127.0.0.1", "-p", port]
                eventually("PostgreSQL to start", lambda: subprocess.run(probe, check=False).returncode == 0)
                yield f"postgres://postgres@127.0.0.1:{port}/postgres"
            finally:
                server.send_signal(signal.SIGQUIT)
