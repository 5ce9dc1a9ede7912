"""An app whose name comes to lead to another address, as a container's does when it is made again."""

import httpx
import pytest

from conftest import eventually, free_port
from front_proxy import NGINX_MAIN


@pytest.mark.parametrize(("scheme", "listen"), [("http", ""), ("h2c", "http2")])
@pytest.mark.parametrize("old_one_stops", [True, False])
def test_requests_follow_the_name(site, scheme, listen, old_one_stops):
    port, hosts, apps = free_port(), site.folder / "hosts", []
    for number in [1, 2]:
        # nginx would by itself end a connection after a thousand requests.
        app = f"server {{ listen 127.0.0.{number}:{port} {listen}; keepalive_requests 1000000; return 200 {number}; }}"
        config = site.folder / f"{number}.conf"
        config.write_text(NGINX_MAIN.replace("include printed.conf;", app).replace("nginx.pid", f"{number}.pid"))
        apps.append(site.start(["nginx", "-e", "stderr", "-p", site.folder, "-c", config], port))
    hosts.write_text("127.0.0.1 app.internal\n")
    headers = {"x-api-key": site.add_key("viewer")["key"]}
    site.env |= {"LD_PRELOAD": "libnss_wrapper.so", "NSS_WRAPPER_HOSTS": str(hosts), "DOORLATCH_WORKERS": "1"}
    server = site.serve("--upstream", f"{scheme}://app.internal:{port}")
    with httpx.Client(base_url=server.url, headers=headers) as client:
        assert {client.get("/").text for _ in range(5)} == {"1"}
        (site.folder / "new").write_text("127.0.0.2 app.internal\n")
        (site.folder / "new").replace(hosts)
        if old_one_stops:
            apps[0].stop()
        # The requests keep the old connection busy, so it never closes for being idle.
        eventually("the new address", lambda: client.get("/").text == "2", seconds=20)
        assert {client.get("/").text for _ in range(5)} == {"2"}
