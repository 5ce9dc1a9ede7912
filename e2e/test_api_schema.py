"""schemathesis calls every route with seeded input, valid and not, and compares each answer with openapi.json."""

import json
import os
import subprocess
import sys
from pathlib import Path

from conftest import BINARY, ROOT, Site


def test_schemathesis_finds_no_server_error_and_no_mismatch(site: Site) -> None:
    site.env["DOORLATCH_LOGIN_MAX_ATTEMPTS"] = "0"
    server = site.serve()
    command = [Path(sys.executable).with_name("schemathesis"), "--config-file", ROOT / "e2e/schemathesis.toml", "run"]
    hooks = {"SCHEMATHESIS_HOOKS": str(ROOT / "e2e/schemathesis_hooks.py"), "E2E_BINARY": str(BINARY)}
    run = subprocess.run(
        [*command, f"{server.url}/_latch/openapi.json"],
        cwd=site.folder,
        env={**os.environ, **hooks, "E2E_URL": server.url, "NO_PROXY": "127.0.0.1"},
        capture_output=True,
        text=True,
        check=False,
        timeout=900,
    )
    print(run.stdout)
    assert run.returncode == 0, run.stderr
    done = {entry["action"] for entry in json.loads(site.cli("audit", "--limit", "99999", "--json"))["items"]}
    assert {"key.create", "project.add", "link.create", "logout"} <= done, "the run never got past the policies"
