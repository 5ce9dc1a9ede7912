"""Loaded by schemathesis. It gives each request an owner's JWT, and makes a new owner when the last one is gone.

The run signs out, ends sessions and removes users, and without this would see only 401 from then on.
"""

from __future__ import annotations

import os
import secrets
import subprocess
from typing import Any

import httpx
import schemathesis

api = httpx.Client(base_url=f"{os.environ['E2E_URL']}/_latch/api", trust_env=False, timeout=60)


def new_owner() -> str:
    name, password = f"owner-{secrets.token_hex(4)}", secrets.token_hex(8)
    command = [os.environ["E2E_BINARY"], "user", "add", name, "--role", "owner", "--password-stdin"]
    subprocess.run(command, input=password, text=True, capture_output=True, check=True)
    return f"Bearer {api.post('/token', json={'username': name, 'password': password}).json()['access_token']}"


@schemathesis.auth(refresh_interval=None)
class LiveOwner:
    def get(self, _case: schemathesis.Case[Any], _context: schemathesis.AuthContext) -> str:
        if api.get("/me").json().get("role") != "owner":
            api.headers["Authorization"] = new_owner()
        return api.headers["Authorization"]

    def set(self, case: schemathesis.Case[Any], data: str, _context: schemathesis.AuthContext) -> None:
        case.headers["Authorization"] = data
