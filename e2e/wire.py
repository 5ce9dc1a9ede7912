"""Sends a request exactly as it is written, over HTTP/1.1 or HTTP/2. Ordinary clients would tidy or refuse it."""

import contextlib
import http.client
import socket
from collections.abc import Sequence
from dataclasses import dataclass, field

from h2 import events
from h2.config import H2Configuration
from h2.connection import H2Connection

Headers = Sequence[tuple[str, str]]
PATIENCE = 20


def values(headers: Headers, name: str) -> list[str]:
    return [value for found, value in headers if found.lower() == name.lower()]


def items(headers: Headers, name: str) -> list[str]:
    """Of a header that is a list, over all of its lines."""
    return [item.strip().lower() for line in values(headers, name) for item in line.split(",") if item.strip()]


@dataclass(frozen=True)
class Request:
    method: str
    target: str
    host: str
    headers: Headers = ()
    body: str | None = None
    # If not, it is chunked, or in HTTP/2 has no stated length.
    is_sized: bool = True
    # Bytes that follow the request at once, with nothing in its head to announce them.
    followed_by: str = ""

    def lines(self) -> Headers:
        is_stated = self.body is not None and self.is_sized
        return [*self.headers, *([("Content-Length", str(len(self.body or "")))] if is_stated else [])]


@dataclass
class Answer:
    status: int
    headers: Headers = field(default_factory=list)
    body: bytes = b""


def connect(port: int) -> socket.socket:
    connection = socket.create_connection(("127.0.0.1", port), timeout=PATIENCE)
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return connection


def send_http1(port: int, request: Request) -> Answer:
    """An answer that breaks off counts as 502."""
    headers, body = [("Host", request.host), *request.lines()], request.body or ""
    if not request.is_sized:
        headers.append(("Transfer-Encoding", "chunked"))
        body = (f"{len(body):x}\r\n{body}\r\n" if body else "") + "0\r\n\r\n"
    head = "".join(f"{name}: {value}\r\n" for name, value in headers)
    text = f"{request.method} {request.target} HTTP/1.1\r\n{head}\r\n{body}{request.followed_by}"
    with connect(port) as connection:
        connection.sendall(text.encode("latin-1"))
        with contextlib.closing(http.client.HTTPResponse(connection, method=request.method)) as response:
            try:
                response.begin()
                return Answer(response.status, response.getheaders(), response.read())
            except (http.client.IncompleteRead, http.client.RemoteDisconnected):
                return Answer(502)


def send_http2(port: int, request: Request) -> Answer:
    """A reset of the stream or the connection is how HTTP/2 refuses a malformed request, so it counts as 400."""
    client = H2Connection(H2Configuration(validate_outbound_headers=False, normalize_outbound_headers=False))
    authority, target, headers = request.host, request.target, request.lines()
    if target.startswith("http://"):
        authority, slash, rest = target.removeprefix("http://").partition("/")
        target, headers = slash + rest, [("Host", request.host), *headers]
    pseudo = [(":method", request.method), (":scheme", "http"), (":authority", authority), (":path", target)]
    fields = [(name.lower().encode(), value.encode("latin-1")) for name, value in [*pseudo, *headers]]
    body = request.followed_by or request.body
    client.initiate_connection()
    client.send_headers(1, fields, end_stream=body is None)
    if body is not None:
        client.send_data(1, body.encode(), end_stream=True)
    answer = Answer(400)
    with connect(port) as connection:
        connection.sendall(client.data_to_send())
        while data := connection.recv(65536):
            for event in client.receive_data(data):
                if isinstance(event, events.ResponseReceived):
                    answer.headers = [(name.decode(), value.decode("latin-1")) for name, value in event.headers]
                    answer.status = int(values(answer.headers, ":status")[0])
                elif isinstance(event, events.DataReceived):
                    answer.body += event.data
                elif isinstance(event, events.StreamEnded | events.StreamReset | events.ConnectionTerminated):
                    return answer
    return answer
