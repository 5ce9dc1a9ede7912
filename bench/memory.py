"""Resident memory: idle, under load, with many WebSockets, and while a gibibyte passes."""

import hashlib
import http.client
import multiprocessing
import socket
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing

import report
from instance import FORWARDED, VERIFY, Instance, bearer
from lab import Server, WrongAnswerError
from load import Case, wrk

MEBIBYTE = bytes(range(256)) * 4096
UPGRADE = b"Connection: upgrade\r\nUpgrade: websocket\r\n\r\n"


def gibibyte() -> Iterator[bytes]:
    return (MEBIBYTE for _ in range(1024))


def toy_app(listener: socket.socket) -> None:
    """Holds WebSockets open, and answers an upload with its digest followed by a gibibyte."""
    held = []
    while True:
        connection, _ = listener.accept()
        held.append(connection)
        with connection.makefile("rb") as reader:
            head = b"".join(iter(reader.readline, b"\r\n"))
            if b"websocket" in head:
                connection.sendall(b"HTTP/1.1 101 Switching Protocols\r\n" + UPGRADE)
                continue
            digest = hashlib.sha256()
            for _ in range(1024):
                digest.update(reader.read(len(MEBIBYTE)))
        connection.sendall(
            f"HTTP/1.1 200 OK\r\nDigest: {digest.hexdigest()}\r\nContent-Length: {1 << 30}\r\n\r\n".encode()
        )
        for block in gibibyte():
            connection.sendall(block)


def growth_from_transfer(gateway: Server, key: str) -> float:
    before, sent, received = gateway.megabytes(), hashlib.sha256(), hashlib.sha256()
    for block in gibibyte():
        sent.update(block)
    with closing(http.client.HTTPConnection("127.0.0.1", gateway.port, timeout=60)) as connection:
        connection.request("PUT", "/", gibibyte(), {**bearer(key), "Content-Length": str(1 << 30)})
        response = connection.getresponse()
        while block := response.read(len(MEBIBYTE)):
            received.update(block)
    if not response.getheader("Digest") == received.hexdigest() == sent.hexdigest():
        raise WrongAnswerError("the gibibyte did not pass intact")
    return gateway.megabytes("VmHWM") - before


def kilobytes_per_websocket(gateway: Server, key: str, count: int) -> float:
    before = gateway.megabytes()
    handshake = f"GET /ws HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer {key}\r\n".encode() + UPGRADE
    with ExitStack() as sockets:
        for _ in range(count):
            client = sockets.enter_context(socket.create_connection(("127.0.0.1", gateway.port), timeout=10))
            client.sendall(handshake)
            if not client.recv(4096).startswith(b"HTTP/1.1 101"):
                raise WrongAnswerError("a WebSocket was refused")
        time.sleep(1)
        return (gateway.megabytes() - before) * 1000 / count


def measure(instance: Instance, app: Server, descriptors: int) -> None:
    report.heading("Resident memory", "Figure")
    server = instance.serve_checks()
    time.sleep(1)
    report.row("Idle", f"{server.megabytes():.1f} MB")
    for _ in range(10):
        instance.credentials(server)
    time.sleep(3)
    report.row("Idle, 3 s after 20 logins", f"{server.megabytes():.1f} MB")
    for name, loaded, path in (
        ("checks", instance.serve_checks(), VERIFY),
        ("proxying", instance.serve_gateway(app.port), "/"),
    ):
        wrk(Case(name, loaded, path, {**FORWARDED, **bearer(instance.key)}), 5)
        report.row(f"Peak under load, {name}", f"{loaded.megabytes('VmHWM'):.1f} MB")

    with socket.create_server(("127.0.0.1", 0)) as listener:
        toy = multiprocessing.Process(target=toy_app, args=(listener,), daemon=True)
        toy.start()
        port = listener.getsockname()[1]
        growth = growth_from_transfer(instance.serve_gateway(port), instance.key)
        report.row("Peak growth during 1 GiB up and 1 GiB down", f"{growth:.1f} MB")
        # The gateway needs two descriptors for each, and keeps some of its limit in reserve.
        count = min(10_000, (descriptors - 300) // 200 * 100)
        each = kilobytes_per_websocket(instance.serve_gateway(port), instance.key, count)
        report.row(f"Each of {count:,} idle WebSockets", f"{each:.1f} KB")
        toy.kill()
