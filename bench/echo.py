"""An app that sends each WebSocket message back, and a client that counts them. Run as a program, it is the app."""

import base64
import hashlib
import re
import select
import socket
import sys
import time
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass

from lab import Lab, Server, WrongAnswerError, free_port
from load import CONNECTIONS

PAYLOAD = b"x" * 100
# With a mask of zeros the app has nothing to work out, and so takes less of the processors from the proxy.
SENT = bytes([0x81, 0x80 | len(PAYLOAD), 0, 0, 0, 0]) + PAYLOAD
ECHOED = bytes([0x81, len(PAYLOAD)]) + PAYLOAD
UPGRADE = "Connection: upgrade\r\nUpgrade: websocket\r\n"


def accepting(handshake: bytes) -> bytes:
    """RFC 6455 §4.2.2."""
    key = re.findall(rb"(?i)sec-websocket-key: (\S+)", handshake)[0]
    proof = base64.b64encode(hashlib.sha1(key + b"258EAFA5-E914-47DA-95CA-C5AB0DC85B11").digest()).decode()
    return f"HTTP/1.1 101 Switching Protocols\r\n{UPGRADE}Sec-WebSocket-Accept: {proof}\r\n\r\n".encode()


def echo(port: int) -> None:
    with socket.create_server(("127.0.0.1", port)) as listener, select.epoll() as ready:
        ready.register(listener, select.EPOLLIN)
        clients: dict[int, socket.socket] = {}
        while True:
            for number, _ in ready.poll():
                if number not in clients:
                    client, _ = listener.accept()
                    clients[client.fileno()] = client
                    ready.register(client, select.EPOLLIN)
                    continue
                try:
                    received = clients[number].recv(4096)
                    clients[number].send(ECHOED if received == SENT else accepting(received))
                except (OSError, IndexError):
                    clients.pop(number).close()


def app(lab: Lab) -> Server:
    port = free_port()
    return lab.start([sys.executable, __file__, str(port)], port)


@dataclass(frozen=True)
class Messages:
    headers: Mapping[str, str]

    def __call__(self, server: Server, seconds: int) -> tuple[int, float]:
        """Each connection sends a message as soon as its last one is back. Returns their count and rate."""
        fields = {
            "Host": "localhost",
            "Sec-WebSocket-Version": "13",
            "Sec-WebSocket-Key": "A" * 22 + "==",
            **self.headers,
        }
        lines = "".join(f"{name}: {value}\r\n" for name, value in fields.items())
        with ExitStack() as opened, select.epoll() as ready:
            sockets = {}
            for _ in range(CONNECTIONS):
                client = opened.enter_context(socket.create_connection(("127.0.0.1", server.port), timeout=10))
                client.sendall(f"GET /ws HTTP/1.1\r\n{lines}{UPGRADE}\r\n".encode())
                if not client.recv(4096).startswith(b"HTTP/1.1 101"):
                    raise WrongAnswerError("a WebSocket was refused")
                client.setblocking(False)
                sockets[client.fileno()] = client
                ready.register(client, select.EPOLLIN)
                client.send(SENT)
            count, end = 0, time.monotonic() + seconds
            while time.monotonic() < end:
                for number, _ in ready.poll(1):
                    if sockets[number].recv(4096) != ECHOED:
                        raise WrongAnswerError("a WebSocket message came back changed")
                    sockets[number].send(SENT)
                    count += 1
            return count, count / seconds


if __name__ == "__main__":
    echo(int(sys.argv[1]))
