"""One app on three real servers, each lenient in its own way. `lenient_app.mjs` is the same app on Node.

Usage: lenient_apps.py SERVER PORT RECORD

It adds a line of JSON to RECORD for each request, before it answers. It reads the body only on a path that ends in
/echo, and accepts a WebSocket only on one that ends in /ws. An answer repeats the request's X-Tag, and has the headers
that X-Answer-Headers lists in JSON.
"""

import asyncio
import json
import sys
import time
from collections.abc import Iterable
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any

Headers = list[tuple[str, str]]
ANSWER = b"the app's answer"


def record(method: str, target: str, sent: Iterable[tuple[bytes, bytes]], body: bytes) -> Headers:
    """Returns the headers of the answer."""
    headers = [(name.decode("latin-1").lower(), value.decode("latin-1")) for name, value in sent]
    with Path(sys.argv[3]).open("a") as file:
        file.write(json.dumps({"method": method, "target": target, "headers": headers, "body": body.decode()}) + "\n")
    asked = json.loads(dict(headers).get("x-answer-headers", "[]"))
    return [("x-tag", dict(headers).get("x-tag", "")), *((name, value) for name, value in asked)]


class Handler(BaseHTTPRequestHandler):
    """Keeps the connection open, so a body that it left unread is its next request. It gives HEAD a body, late."""

    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_GET(self) -> None:
        target = self.requestline.split()[1]
        body = self.read_body() if target.endswith("/echo") else b""
        sent = [(name.encode("latin-1"), value.encode("latin-1")) for name, value in self.headers.items()]
        self.send_response(200)
        for name, value in record(self.command, target, sent, body):
            self.send_header(name, value)
        self.send_header("content-length", str(len(ANSWER)))
        self.end_headers()
        if self.command == "HEAD":
            time.sleep(0.05)
        self.wfile.write(ANSWER)

    do_HEAD = do_OPTIONS = do_POST = do_PUT = do_DELETE = do_GET

    def read_body(self) -> bytes:
        if "transfer-encoding" not in self.headers:
            return self.rfile.read(int(self.headers.get("content-length", 0)))
        body = b""
        while size := int(self.rfile.readline(), 16):
            body += self.rfile.read(size + 2)[:-2]
        self.rfile.readline()
        return body


def serve_http_server(port: int) -> None:
    ThreadingHTTPServer(("127.0.0.1", port), Handler).serve_forever()


def serve_hypercorn(port: int) -> None:
    """It takes `Upgrade: h2c`, and then speaks HTTP/2."""
    from hypercorn.asyncio import serve
    from hypercorn.config import Config

    async def app(scope: Any, receive: Any, send: Any) -> None:
        if scope["type"] == "lifespan":
            return
        target = b"?".join(filter(None, [scope["raw_path"], scope["query_string"]])).decode()
        body, more = b"", target.endswith("/echo")
        while more:
            message = await receive()
            body, more = body + message.get("body", b""), message.get("more_body", False)
        if body:
            # Go's proxies can cut an answer in two writes if it starts before they have seen the body's end
            # (golang/go#40747). The other servers answer at once.
            await asyncio.sleep(0.02)
        answer = record(scope.get("method", "GET"), target, scope["headers"], body)
        headers = [(name.lower().encode(), value.encode()) for name, value in answer]
        if scope["type"] == "websocket" and scope["path"].endswith("/ws"):
            await send({"type": "websocket.accept", "headers": headers})
            while (await receive())["type"] != "websocket.disconnect":
                pass
        else:
            kind = "websocket.http" if scope["type"] == "websocket" else "http"
            await send({"type": f"{kind}.response.start", "status": 200, "headers": headers})
            await send({"type": f"{kind}.response.body", "body": ANSWER})

    asyncio.run(serve(app, Config.from_mapping(bind=[f"127.0.0.1:{port}"])))


def serve_aiohttp(port: int) -> None:
    """It opens a WebSocket whatever the method."""
    from aiohttp import web

    async def app(request: web.Request) -> web.StreamResponse:
        body = await request.read() if request.path.endswith("/echo") else b""
        headers = record(request.method, request.raw_path, request.raw_headers, body)
        socket = web.WebSocketResponse()
        if not (request.path.endswith("/ws") and socket.can_prepare(request)):
            return web.Response(body=ANSWER, headers=headers)
        socket.headers.extend(headers)
        await socket.prepare(request)
        await socket.receive()
        return socket

    application = web.Application()
    application.router.add_route("*", r"/{path:[\s\S]*}", app)
    web.run_app(application, host="127.0.0.1", port=port)


if __name__ == "__main__":
    {"stdlib": serve_http_server, "hypercorn": serve_hypercorn, "aiohttp": serve_aiohttp}[sys.argv[1]](int(sys.argv[2]))
