"""The README's one command, on ports 443 and 80. `test_certificates.py` runs this in a network of its own."""

import re
import shlex
import subprocess

from browser import chromium, fill, new_page, press
from conftest import BINARY, PASSWORD, ROOT, Site, eventually, setup_link
from https.authority import NAME, Authority


def test_the_one_command_guards_an_https_site(site: Site) -> None:
    authority = Authority(site, 443, 80)
    (site.folder / "app").mkdir()
    (site.folder / "app/index.html").write_text("<h1>The app</h1>")
    site.start(["python3", "-m", "http.server", "--bind", "127.0.0.1", "--directory", "app", "3000"], 3000)
    [command] = re.findall(r"^doorlatch serve --domain .*", (ROOT / "README.md").read_text(), re.MULTILINE)
    arguments = shlex.split(command.replace("app.example.com", NAME), comments=True)[1:]
    server = site.start([BINARY, *arguments], 443, site.env)
    link = setup_link(server)
    assert link.startswith(f"https://{NAME}/_latch/setup")

    with chromium() as browser:
        # At once: the handshake waits for the first order. Chromium cannot be given a root, so curl checks the chain.
        page = new_page(browser, ignore_https_errors=True)
        page.goto(link)
        fill(page, {"Username": "olga", "Password": PASSWORD})
        press(page, "Create account")
        page.goto(f"http://{NAME}/?from=http")
        assert (page.url, page.inner_text("h1")) == (f"https://{NAME}/?from=http", "The app")
        assert [cookie["secure"] for cookie in page.context.cookies()] == [True]

    eventually("a certificate", lambda: authority.served(443))
    key = site.add_key("viewer")["key"]
    for address in ["127.0.0.1", "[::1]"]:
        resolve = [f"--resolve={NAME}:{port}:{address}".split("=") for port in [80, 443]]
        curl = ["curl", "-sSf", "--noproxy", "*", "--cacert", str(authority.root), *resolve[0], *resolve[1]]
        fetched = subprocess.check_output([*curl, "-L", "-H", f"x-api-key: {key}", f"http://{NAME}/"], text=True)
        assert fetched == "<h1>The app</h1>"
    assert site.cli("health", *arguments[1:]) == "ready\n"
