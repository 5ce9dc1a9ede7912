"""Debian's Apache with mod_auth_openidc, in front of an app that answers with the headers that it got."""

import contextlib
import json
import os
from collections.abc import Iterator

from playwright.sync_api import Page, expect

from conftest import Process, Site
from echo_app import EchoApp

MODULES = ["mpm_event", "authn_core", "authz_core", "authz_user", "auth_openidc", "proxy", "proxy_http"]
# All that the system's own main file would add, and more patience for a busy machine.
MAIN = """
ServerName 127.0.0.1
Listen 127.0.0.1:{port}
PidFile apache.pid
DefaultRuntimeDir .
ErrorLog /dev/stderr
StartServers 1
OIDCHTTPTimeoutShort 60
ProxyPass /callback !
ProxyPass / {app}/
"""


class Apache(Process):
    def stop(self) -> None:
        """If it were killed, it would leave its semaphores and shared memory behind."""
        self._child.terminate()
        self._child.wait()


@contextlib.contextmanager
def apache(site: Site, port: int, config: str) -> Iterator[Apache]:
    with EchoApp() as app:
        modules = "".join(f"LoadModule {name}_module /usr/lib/apache2/modules/mod_{name}.so\n" for name in MODULES)
        user = "User nobody\nGroup nogroup\n" if os.geteuid() == 0 else ""
        file = site.folder / f"apache-{port}.conf"
        file.write_text(modules + user + MAIN.format(port=port, app=app.url) + config)
        server = Apache(["apache2", "-d", site.folder, "-f", file, "-D", "FOREGROUND"], port, site.folder, {})
        site.processes.append(server)
        try:
            server.wait_until_listening()
            yield server
        finally:
            server.stop()
            app.shutdown()


def claims_at_app(page: Page) -> dict[str, str]:
    """Waits for the browser to get to the app. Returns the claims that Apache put into the request's headers."""
    expect(page.locator("body")).to_contain_text('"sha256"')
    headers: dict[str, str] = json.loads(page.locator("pre").inner_text())["headers"]
    return {name.removeprefix("oidc_claim_"): value for name, value in headers.items() if "oidc_claim_" in name}
