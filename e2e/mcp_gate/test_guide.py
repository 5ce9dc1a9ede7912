"""Follows the guide to MCP servers as it is written, as test_guides.py does the others."""

from concurrent.futures import ThreadPoolExecutor

from playwright.sync_api import expect

import transcript
from browser import expect_heading, new_page
from conftest import eventually
from guide import follows
from guide_steps import make_owner
from mcp_gate.agents import allow

pytest_plugins = ["guide_fixtures"]


def run_client(reader, context, role=None):
    """The SDK opens `$BROWSER`, which here only notes the address for Chromium.

    Each step has a new tab, because the last one may still be on its way to a client that has gone.
    """
    opened, page = reader.site.folder / "opened", context.new_page()
    opened.unlink(missing_ok=True)
    with ThreadPoolExecutor() as terminal:
        run = terminal.submit(reader.run, "python3 client.py")
        eventually("the client to open a browser", lambda: opened.exists() or run.done())
        if run.done():
            run.result()
        page.goto(opened.read_text().strip())
        expect_heading(page, reader.quoted("Allow My agent?"))
        expect(page.get_by_label(reader.quoted("Role"))).to_be_visible()
        reader.quoted("Allow")
        allow(page, role)
        run.result()


@follows("guides/mcp.md")
def test_a_server_is_guarded_and_its_tools_get_roles(reader, browser):
    port = reader.port(8480)
    opener = reader.save("bin/browser", '#!/bin/sh\necho "$1" >opening && mv opening opened\n')
    opener.chmod(0o755)
    reader.env |= {"DOORLATCH_LISTEN": f"127.0.0.1:{port}", "BROWSER": str(opener)}
    app_port = reader.port(8000)
    reader.save("server.py", reader.take("python", "MCPServer"))
    reader.start("server.py", app_port)
    server, ann = reader.start("--mcp /mcp", port), new_page(browser)
    make_owner(reader, ann, server)
    reader.run("curl")

    reader.save("client.py", reader.take("python", "BrowserAuth"))
    run_client(reader, ann.context)

    server.interrupt()
    settings = reader.take("toml", "[[tool]]")
    reader.save("doorlatch.toml", settings)
    server = reader.start("--config", port)
    run_client(reader, ann.context, reader.quoted("Viewer").lower())
    reader.find_in_log("tool call", server)
    reader.run("key create")

    account = ann.context.new_page()
    account.goto(reader.address("http://localhost:8480/_latch/account"))
    reader.sees(account, "Connected apps")
    disconnect = account.get_by_role("link", name="Disconnect")
    expect(disconnect).to_have_count(2)
    reader.press(account, "Disconnect")
    reader.press(account, "Disconnect")
    expect(disconnect).to_have_count(1)

    # test_proxies.py runs such configs.
    server.interrupt()
    reader.save("doorlatch.toml", reader.take("toml", "public_url") + settings)
    reader.launch("doorlatch serve --config doorlatch.toml", port)
    reader.run("snippet caddy")
    transcript.run(["caddy adapt --config Caddyfile"], reader.site.folder, reader.env)
