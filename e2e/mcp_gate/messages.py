"""Requests that are made without an SDK."""

import time
from collections.abc import Iterator
from typing import Any

import httpx

from mcp_gate.peers import CURRENT, PREVIOUS

HELLO = {"protocolVersion": PREVIOUS, "capabilities": {}, "clientInfo": {"name": "test", "version": "1"}}


def message(method: str, revision: str = PREVIOUS, **params: Any) -> dict[str, Any]:
    if revision == CURRENT:
        meta = {"protocolVersion": revision, "clientCapabilities": {}}
        params["_meta"] = params.get("_meta", {}) | {f"io.modelcontextprotocol/{k}": v for k, v in meta.items()}
    return {"jsonrpc": "2.0", "id": 1, "method": method, "params": params}


def open_streams(http: httpx.Client, url: str, revision: str) -> list[Iterator[str]]:
    """A call that never ends, and the stream on which the server may speak by itself. The SDKs would hide a cut."""

    def stream(body: dict[str, Any] | None) -> Iterator[str]:
        headers = {"mcp-protocol-version": revision}
        if body and revision == CURRENT:
            headers |= {"mcp-method": body["method"]} | ({"mcp-name": "watch"} if "name" in body["params"] else {})
        answer = http.send(http.build_request("POST" if body else "GET", url, json=body, headers=headers), stream=True)
        assert answer.status_code == 200 and "text/event-stream" in answer.headers["content-type"], answer.read()
        return answer.iter_lines()

    if revision == CURRENT:
        listening = stream(message("subscriptions/listen", revision, notifications={"toolsListChanged": True}))
    else:
        welcome = http.post(url, json=message("initialize", revision, **HELLO))
        http.headers["mcp-session-id"] = welcome.headers["mcp-session-id"]
        http.post(url, json={"jsonrpc": "2.0", "method": "notifications/initialized"}).raise_for_status()
        listening = stream(None)
    watch = {"name": "watch", "arguments": {"text": ""}, "_meta": {"progressToken": 1}}
    calling = stream(message("tools/call", revision, **watch))
    assert any("notifications/progress" in line for line in calling)
    return [listening, calling]


def has_ended(lines: Iterator[str]) -> bool:
    """Servers send comments to keep a stream open, so no read would ever time out on one that was not cut."""
    deadline = time.monotonic() + 60
    try:
        return all(time.monotonic() < deadline for _ in lines)
    except (httpx.RemoteProtocolError, httpx.ReadError):
        return True
