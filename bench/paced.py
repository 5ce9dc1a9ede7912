"""Requests at a steady rate, for the waiting times that a server has when it is not at its limit."""

import select
import socket
import statistics
import time
from contextlib import ExitStack

from h2load import Requests
from lab import Server, WrongAnswerError
from load import CONNECTIONS


def p99(requests: Requests, server: Server, rate: float, seconds: int) -> float:
    """In milliseconds, for small answers over plain HTTP/1.1.

    The time counts from when a request was due, so a server that holds the client up is charged for it.
    """
    lines = "".join(f"{name}: {value}\r\n" for name, value in requests.headers.items())
    request = f"GET {requests.path} HTTP/1.1\r\nHost: 127.0.0.1:{server.port}\r\n{lines}\r\n".encode()
    with ExitStack() as opened:
        idle = [opened.enter_context(socket.create_connection(("127.0.0.1", server.port))) for _ in range(CONNECTIONS)]
        due_at: dict[socket.socket, float] = {}
        waits: list[float] = []
        due = time.monotonic() + 0.05
        end = due + seconds
        while due < end or due_at:
            while idle and due < end and due <= time.monotonic():
                client = idle.pop()
                client.send(request)
                due_at[client], due = due, due + 1 / rate
            # Unlike epoll, select can wait for less than a millisecond.
            patience = max(due - time.monotonic(), 0) if idle and due < end else 1
            for client in select.select(list(due_at), [], [], patience)[0]:
                answer = client.recv(4096)
                if not answer.startswith(b"HTTP/1.1 200") or not answer.endswith(b"\r\n\r\n" + requests.answer):
                    raise WrongAnswerError(f"{requests.url(server)}: {answer!r}")
                waits.append(time.monotonic() - due_at.pop(client))
                idle.append(client)
            if time.monotonic() > end + 10:
                raise WrongAnswerError(f"{requests.url(server)} stopped answering")
        return statistics.quantiles(waits, n=100)[-1] * 1000
