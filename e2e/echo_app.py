"""An app with no auth of its own, which answers with what it received and echoes a WebSocket."""

import hashlib
import json
import ssl
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

from websockets.frames import Frame, Opcode
from websockets.http11 import Request
from websockets.protocol import State
from websockets.server import ServerProtocol


class EchoApp(ThreadingHTTPServer):
    def __init__(self, certificate: tuple[Path, Path] | None = None) -> None:
        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"{'https://localhost' if certificate else 'http://127.0.0.1'}:{self.server_port}"
        self.seen: list[str] = []
        # An event stream sends its second event only after this.
        self.first_event_arrived = threading.Event()
        if certificate:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(*certificate)
            self.socket = context.wrap_socket(self.socket, server_side=True)
        threading.Thread(target=self.serve_forever, args=[0.02], daemon=True).start()


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    server: EchoApp

    def do_GET(self) -> None:
        self.server.seen.append(self.path)
        if self.headers.get("upgrade") == "websocket":
            self.echo_messages()
        elif self.path == "/events":
            self.send_events()
        else:
            self.describe_request()

    do_POST = do_PUT = do_OPTIONS = do_GET

    def describe_request(self) -> None:
        body = self.rfile.read(int(self.headers.get("content-length", 0)))
        headers = {name.lower(): " | ".join(self.headers.get_all(name, [])) for name in self.headers}
        digest = hashlib.sha256(body).hexdigest()
        answer = json.dumps({"app": self.server.url, "target": self.path, "headers": headers, "sha256": digest})
        self.send_response(int(self.headers.get("x-answer-with", 200)))
        self.send_header("content-length", str(len(answer)))
        self.end_headers()
        self.wfile.write(answer.encode())

    def send_events(self) -> None:
        self.send_response(200)
        self.send_header("content-type", "text/event-stream")
        self.send_header("connection", "close")
        self.end_headers()
        self.wfile.write(b"data: first\n\n")
        if self.server.first_event_arrived.wait(30):
            self.wfile.write(b"data: second\n\n")

    def echo_messages(self) -> None:
        self.close_connection = True
        protocol = ServerProtocol()
        lines = [self.requestline, *(f"{name}: {value}" for name, value in self.headers.items()), "", ""]
        data = "\r\n".join(lines).encode()
        while data:
            protocol.receive_data(data)
            for event in protocol.events_received():
                if isinstance(event, Request):
                    protocol.send_response(protocol.accept(event))
                elif isinstance(event, Frame) and event.opcode is Opcode.TEXT:
                    protocol.send_text(f"{self.headers['remote-user']}: ".encode() + event.data)
            self.wfile.write(b"".join(protocol.data_to_send()))
            data = self.connection.recv(65536) if protocol.state is State.OPEN else b""
