"""The `authorization` command of the MCP project's conformance package."""

import json
import re
import subprocess

import httpx

from browser import expect_heading, new_page, sign_in
from conftest import ROOT, eventually, free_port
from mcp_gate.agents import allow
from sign_in.provider import NODE

pytest_plugins = ["guide_fixtures"]

CONFORMANCE = ROOT / "target/e2e/node_modules/@modelcontextprotocol/conformance/dist/index.js"


def test_every_check_of_an_authorization_server_succeeds(site, peers, browser):
    site.add_user("olga", "owner")
    server, port = site.serve("--upstream", peers.servers["python"].url, "--mcp", "/mcp"), free_port()
    metadata = {"client_name": "Conformance", "token_endpoint_auth_method": "none"}
    metadata["redirect_uris"] = [f"http://127.0.0.1:{port}/callback"]
    client = httpx.post(f"{server.url}/_latch/oauth/register", json=metadata, timeout=60).raise_for_status().json()
    command = [NODE, CONFORMANCE, "authorization", "--url", f"{server.url}/_latch", "--port", str(port)]
    command += ["--client-id", client["client_id"], "--resource", f"{server.url}/mcp", "--output-dir", "results"]
    output, link = site.folder / "output", re.compile(r"(http\S+/oauth/authorize\?\S+)\n")
    with output.open("w") as file:
        run = subprocess.Popen(command, cwd=site.folder, stdout=file, stderr=file)
    try:
        eventually("the link", lambda: link.search(output.read_text()) or run.poll() is not None)
        assert run.poll() is None, output.read_text()
        page = new_page(browser)
        page.goto(link.findall(output.read_text())[0])
        sign_in(page, "olga")
        expect_heading(page, "Allow Conformance?")
        allow(page)
        assert run.wait(60) == 0, output.read_text()
    finally:
        run.kill()
    scenarios = [json.loads(path.read_text()) for path in site.folder.glob("results/**/checks.json")]
    assert len(scenarios) == 2 and all(scenarios)
    assert [check for checks in scenarios for check in checks if check["status"] != "SUCCESS"] == []
