"""Three nodes on PostgreSQL, and a load balancer that passes their bytes on."""

import httpx
import pytest

from conftest import eventually, free_port
from echo_app import EchoApp
from front_proxy import Loopback
from https.authority import NAME, Authority
from postgres import running_postgres

HAPROXY = """
defaults
    mode tcp
    timeout connect 5s
    timeout client 60s
    timeout server 60s
listen all
    bind 127.0.0.1:{port}
    balance roundrobin
"""


@pytest.fixture
def start_node(site):
    with running_postgres() as url:
        site.env |= {"DOORLATCH_DATABASE_URL": url, "DOORLATCH_SECRET": "5e" * 32}
        app = EchoApp()
        yield lambda port, *flags: site.serve("--domain", NAME, "--upstream", app.url, *flags, port=port)


def serials(authority, ports):
    return {(authority.served(port) or {}).get("serialNumber") for port in ports}


@pytest.mark.parametrize("challenge", ["tls", "http"])
def test_one_node_orders_another_answers_and_all_serve_the_result(site, start_node, challenge):
    ports, closed = [free_port() for _ in range(3)], free_port()
    authority = Authority(site, *((ports[1], closed) if challenge == "tls" else (closed, ports[2])))
    authority.mood.takes_orders.clear()
    nodes = [start_node(ports[0])]
    eventually("the first node to claim the order", lambda: "ordering a certificate" in nodes[0].log())
    nodes += [start_node(port) for port in ports[1:]]
    authority.mood.takes_orders.set()
    eventually("a certificate everywhere", lambda: None not in serials(authority, ports))
    [first] = serials(authority, ports)
    assert [node.log().count("ordering a certificate") for node in nodes] == [1, 0, 0]

    nodes[0].stop()
    site.cli("certificate", "renew", NAME)
    eventually("the next one everywhere", lambda: first not in serials(authority, ports[1:]))
    assert len(serials(authority, ports[1:]) - {None}) == 1
    assert sum(node.log().count("ordering a certificate") for node in nodes) == 2
    assert len(authority.contacts) == 1


@pytest.mark.parametrize("version", ["send-proxy", "send-proxy-v2"])
def test_behind_a_load_balancer_the_app_sees_the_visitors_own_address(site, start_node, version):
    front, ports = free_port(), [free_port() for _ in range(3)]
    authority = Authority(site, front, free_port())
    servers = "".join(f"    server n{port} 127.0.0.1:{port} {version}\n" for port in ports)
    (site.folder / "haproxy.cfg").write_text(HAPROXY.format(port=front) + servers)
    site.start(["haproxy", "-db", "-f", "haproxy.cfg"], front)
    authority.mood.takes_orders.clear()
    flags = ["--proxy-protocol", "--trusted-proxy", "127.0.0.1"]
    for port in ports:
        start_node(port, *flags)
    authority.mood.takes_orders.set()
    eventually("a certificate", lambda: authority.served(front))

    headers = {"x-api-key": site.add_key("viewer")["key"], "x-forwarded-for": "192.0.2.1"}
    for _ in ports:
        with httpx.Client(transport=Loopback(verify=authority.trust(), local_address="127.0.0.77")) as visitor:
            seen = visitor.get(f"https://{NAME}:{front}/", headers=headers).json()["headers"]
        assert (seen["x-forwarded-for"], seen["x-forwarded-proto"]) == ("127.0.0.77", "https")
    assert len(authority.orders) == 1
    assert site.cli("health", "--domain", NAME, "--listen", str(ports[0]), *flags) == "ready\n"
