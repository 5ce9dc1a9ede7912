"""JupyterLab, with its own authentication off, used through the gateway in Chromium."""

import random
import sys

import httpx
from playwright.sync_api import expect

from browser import chromium, expect_heading, new_page, press, sign_in
from conftest import eventually, free_port


def start_jupyter(site):
    port, notebooks = free_port(), site.folder / "notebooks"
    notebooks.mkdir()
    options = [
        f"--ServerApp.port={port}",
        "--ServerApp.ip=127.0.0.1",
        f"--ServerApp.root_dir={notebooks}",
        "--IdentityProvider.token=",
        "--LabApp.news_url=",
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
        "--LabApp.extension_manager=readonly",
    ]
    command = [sys.executable, "-m", "jupyterlab", "--no-browser", "--allow-root", *options]
    return site.start(command, port, {"HOME": str(site.folder)}), notebooks


def test_jupyterlab_runs_code_and_takes_an_upload_until_its_user_signs_out(site):
    jupyter, notebooks = start_jupyter(site)
    server = site.serve("--upstream", jupyter.url)
    site.add_user("owner", "owner")
    assert httpx.get(f"{server.url}/api/contents").status_code == 401

    with chromium() as browser:
        page, sockets = new_page(browser), []
        page.on("websocket", lambda socket: sockets.append(socket))
        page.goto(f"{server.url}/lab")
        sign_in(page)

        content = random.Random(1).randbytes(5 * 1024 * 1024)
        with page.expect_file_chooser() as chooser:
            page.get_by_role("button", name="Upload Files").click()
        chooser.value.set_files({"name": "data.bin", "mimeType": "application/octet-stream", "buffer": content})
        uploaded = notebooks / "data.bin"
        expect(page.locator(".jp-DirListing-item", has_text="data.bin")).to_be_visible()
        eventually("the upload", lambda: uploaded.exists() and uploaded.read_bytes() == content)

        page.locator(".jp-LauncherCard[data-category=Notebook]").first.click()
        expect(page.get_by_text("| Idle")).to_be_visible()
        page.locator(".jp-Cell .cm-content").first.fill("len(open('data.bin', 'rb').read())")
        page.keyboard.press("Shift+Enter")
        expect(page.locator(".jp-OutputArea-output")).to_have_text(str(len(content)))

        kernel = next(socket for socket in sockets if "/api/kernels/" in socket.url and not socket.is_closed())
        assert kernel.url.startswith(f"ws://127.0.0.1:{server.port}/")
        other_tab = page.context.new_page()
        other_tab.goto(f"{server.url}/_latch/logout")
        press(other_tab, "Sign out")
        expect_heading(other_tab, "Sign in")
        if not kernel.is_closed():
            kernel.wait_for_event("close")

    # A kernel runs in a process group of its own, so it would outlive a server that is killed.
    key = {"X-API-Key": site.add_key("operator")["key"]}
    with httpx.Client(base_url=server.url, headers=key, timeout=60) as script:
        script.get("/lab")
        script.headers["X-XSRFToken"] = script.cookies["_xsrf"]
        for running in script.get("/api/kernels").json():
            script.delete(f"/api/kernels/{running['id']}").raise_for_status()
