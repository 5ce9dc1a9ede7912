"""The app in examples/, as a reader of the docs would run it."""

import json

import httpx
import pytest
from websockets.exceptions import ConnectionClosed
from websockets.sync.client import connect

from conftest import BINARY, PASSWORD, free_port, setup_link


def test_the_notes_app_has_setup_roles_and_a_revocable_websocket(site):
    port = free_port()
    notes = site.start([BINARY.parent / "examples/notes", f"127.0.0.1:{port}"], port)
    owner = httpx.Client(base_url=notes.url, timeout=60)
    assert (owner.get("/health").status_code, owner.get("/notes").status_code) == (200, 401)
    setup = {"code": setup_link(notes).partition("=")[2], "username": "olga", "password": PASSWORD}
    assert owner.post("/_latch/api/setup", json=setup).status_code == 201
    assert "<h1>Notes</h1>" in owner.get("/").text

    key = site.add_key("operator")
    bearer = {"authorization": f"Bearer {key['key']}"}
    with connect(f"ws://127.0.0.1:{port}/live", additional_headers=bearer, proxy=None) as live:
        assert json.loads(live.recv(60)) == []
        owner.post("/notes", data={"text": "Buy milk"})
        assert json.loads(live.recv(60)) == [{"author": "olga", "text": "Buy milk"}]
        assert httpx.delete(f"{notes.url}/notes", headers=bearer).status_code == 403
        site.cli("key", "revoke", key["id"])
        with pytest.raises(ConnectionClosed):
            live.recv(60)
    assert owner.delete("/notes").status_code == 204
    assert owner.get("/notes").json() == []
