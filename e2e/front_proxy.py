"""Runs what `doorlatch snippet` prints, unchanged, in a real proxy."""

import http.client
import ssl
import sys
import tomllib
from pathlib import Path

import httpx

from conftest import PASSWORD, Site, eventually, free_port

PROXIES = ["nginx", "caddy-debian", "caddy-conda", "haproxy", "traefik", "envoy"]
FROM_PYPI = Path(sys.prefix, "bin")
FROM_CONDA = Path(sys.prefix).parent / "conda" / "bin"

# All that the system's own main file would add, with every path in the test's folder.
NGINX_MAIN = """
daemon off; master_process off; pid nginx.pid; error_log stderr warn;
events {}
http {
    access_log off;
    client_body_temp_path temp; proxy_temp_path temp; fastcgi_temp_path temp; uwsgi_temp_path temp; scgi_temp_path temp;
    include printed.conf;
}
"""
CADDY_MAIN = "{\n\tadmin off\n\tauto_https disable_redirects\n\tocsp_stapling off\n}\n\nimport printed.conf\n"


class Loopback(httpx.HTTPTransport):
    """Finds every host name at one loopback address."""

    address = "127.0.0.1"

    def handle_request(self, request: httpx.Request) -> httpx.Response:
        return super().handle_request(
            httpx.Request(
                request.method,
                request.url.copy_with(host=self.address),
                headers=request.headers,
                stream=request.stream,
                extensions={**request.extensions, "sni_hostname": request.url.host},
            )
        )


class Front:
    """Doorlatch with an owner named `olga`, behind one proxy."""

    def __init__(self, site: Site, proxy: str) -> None:
        self.site, self.proxy = site, proxy
        self.printed = site.folder / ("printed.yaml" if proxy in {"traefik", "envoy"} else "printed.conf")
        self.port = free_port()
        self.scheme = "http"
        self.trust: ssl.SSLContext | bool = True
        self.trusted_proxies = ["127.0.0.1"]
        # Traefik's static configuration, beyond its entry point `web`.
        self.traefik_flags: list[str] = []

    def url(self, host: str = "app.test", target: str = "") -> str:
        return f"{self.scheme}://{host}:{self.port}{target}"

    def start(self, config: str, *snippet_flags: str, host: str = "app.test") -> None:
        site, own_port = self.site, free_port()
        settings = f"listen = '127.0.0.1:{own_port}'\ntrusted_proxy = {self.trusted_proxies}\n{config}"
        (site.folder / "doorlatch.toml").write_text(settings)
        site.env["DOORLATCH_CONFIG"] = "doorlatch.toml"
        site.add_user("olga", "owner")
        self.doorlatch = site.serve(port=own_port)
        kind = self.proxy.partition("-")[0]
        printed = site.cli("snippet", kind, "--proxy-listen", f"127.0.0.1:{self.port}", *snippet_flags)
        self.printed.write_text(printed)
        homes = dict.fromkeys(["XDG_CONFIG_HOME", "XDG_DATA_HOME"], str(site.folder))
        site.start(self._command(), self.port, homes)
        # Traefik listens before it has read its routes.
        given = tomllib.loads(settings)
        # Behind a CDN that ends TLS, the proxy's scheme is not the public one.
        origin = httpx.URL(given.get("public_url", self.url(host))).copy_with(scheme=self.scheme)
        health = str(origin.copy_with(path=f"{given.get('prefix', '/_latch')}/healthz"))
        eventually(f"{self.proxy} to reach Doorlatch", lambda: self._answers(health))

    def _answers(self, url: str) -> bool:
        try:
            return self.client().get(url).status_code == 200
        except httpx.ConnectError:
            return False

    def _command(self) -> list[str | Path]:
        folder = self.site.folder
        if self.proxy == "nginx":
            (folder / "nginx.conf").write_text(NGINX_MAIN)
            return ["/usr/sbin/nginx", "-p", folder, "-c", folder / "nginx.conf"]
        if self.proxy == "haproxy":
            (folder / "doorlatch.lua").write_text(self.site.cli("snippet", "haproxy-lua"))
            return ["/usr/sbin/haproxy", "-db", "-f", self.printed]
        if self.proxy == "traefik":
            offline = ["--global.checkNewVersion=false", "--global.sendAnonymousUsage=false"]
            entry_point = f"--entryPoints.web.address=127.0.0.1:{self.port}"
            routes = f"--providers.file.filename={self.printed}"
            return [FROM_CONDA / "traefik", *offline, entry_point, routes, *self.traefik_flags]
        if self.proxy == "envoy":
            return [FROM_PYPI / "envoy", "-c", self.printed, "--disable-hot-restart", "--log-level", "warn"]
        (folder / "Caddyfile").write_text(CADDY_MAIN)
        return ["/usr/bin/caddy" if self.proxy == "caddy-debian" else FROM_CONDA / "caddy", "run"]

    def client(self, key: str | None = None, source: str = "127.0.0.1", to: str = "127.0.0.1") -> httpx.Client:
        transport = Loopback(verify=self.trust, local_address=source)
        transport.address = to
        return httpx.Client(
            base_url=self.url(),
            headers={"authorization": f"Bearer {key}"} if key else {},
            transport=transport,
            timeout=60,
        )

    def with_key(self, role: str) -> httpx.Client:
        return self.client(self.site.add_key(role)["key"])

    def send_raw(self, target: str, headers: dict[str, str]) -> int:
        """The status for a request target that httpx would tidy or refuse."""
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=60)
        try:
            connection.request("GET", target, headers={"Host": f"app.test:{self.port}", **headers})
            return connection.getresponse().status
        finally:
            connection.close()


def start_nginx(site: Site, name: str, config: str, port: int) -> None:
    """Another nginx, in a folder of its own."""
    folder = site.folder / name
    folder.mkdir()
    (folder / "printed.conf").write_text(config)
    (folder / "nginx.conf").write_text(NGINX_MAIN)
    site.start(["/usr/sbin/nginx", "-p", folder, "-c", folder / "nginx.conf"], port)


def load_page(browser: httpx.Client, url: str) -> httpx.Response:
    return browser.get(url, headers={"accept": "text/html"}, follow_redirects=True)


def sign_in(browser: httpx.Client, url: str) -> httpx.Response:
    """Asks for `url`, fills in the login page that comes in its place, and returns where that leads."""
    page = load_page(browser, url)
    assert (page.status_code, page.url.path) == (200, "/_latch/login"), page.text
    form = {"username": "olga", "password": PASSWORD, "next": page.url.params["next"]}
    headers = {"accept": "text/html", "origin": f"{page.url.scheme}://{page.url.netloc.decode()}"}
    return browser.post(page.url.copy_with(query=None), data=form, headers=headers, follow_redirects=True)
