"""What else goes on while valid checks are measured."""

import contextlib
import signal
import subprocess
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

from instance import bearer, call
from lab import Server, WrongAnswerError
from load import SCRIPTS

# Twice the length of the hashing queue, so that it overflows.
FLOOD_CONNECTIONS = 256


@contextlib.contextmanager
def login_flood(server: Server) -> Iterator[None]:
    url = f"http://127.0.0.1:{server.port}/_latch/api/login"
    command = ["wrk", "-t1", f"-c{FLOOD_CONNECTIONS}", "-d120s", "--timeout=60s", "-s", "login_flood.lua", url]
    with subprocess.Popen(command, cwd=SCRIPTS, stdout=subprocess.PIPE, text=True) as flood:
        time.sleep(0.5)
        try:
            yield
        finally:
            flood.send_signal(signal.SIGINT)
        if "Non-2xx" not in flood.communicate()[0]:
            raise WrongAnswerError("the login flood was not answered")
    # Attempts that are already queued run to their end, and must not fall into the next measurement.
    time.sleep(6)


@contextlib.contextmanager
def revocations(server: Server, admin_key: str, ids: list[str]) -> Iterator[None]:
    """Starts one every 100 ms. They overlap, since each waits out the lease."""
    stop = threading.Event()
    with ThreadPoolExecutor(8) as pool:

        def revoke_until_stopped() -> None:
            started = []
            while not stop.wait(0.1):
                started.append(pool.submit(call, server, "DELETE", f"/_latch/api/keys/{ids.pop()}", bearer(admin_key)))
            for revocation in started:
                revocation.result()

        revoking = pool.submit(revoke_until_stopped)
        try:
            yield
        finally:
            stop.set()
        revoking.result()
