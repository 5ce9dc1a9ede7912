"""The configs that `snippet --proxy-behind` prints, in every real proxy, with a real nginx as the CDN in front."""

import ipaddress
import random
import re
import ssl
import subprocess
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import grpc
import httpx
import pytest
import tomli_w

from conftest import BINARY, PASSWORD, free_port, new_site
from echo_app import EchoApp, Handler
from front_proxy import PROXIES, Front, load_page, sign_in, start_nginx
from test_proxies import FORGED, saw, self_signed
from ways_in import OPTED_OUT

# The CDN has two tiers. The inner one connects to the proxy, and the outer one to the inner one.
INNER, OUTER, PROXY = "127.0.2.70", "127.0.3.7", "127.0.0.1"
WAYS = [INNER, OUTER, PROXY]
NAMED = ["--proxy-behind", f"127.0.2.64/26,{OUTER}", "--proxy-behind", "2001:db8:cd00::/41"]
# A `from` rule lets the office in. The neighbour has the first address past the CDN's network.
VISITOR, OFFICE, NEIGHBOUR = "127.0.1.5", "127.0.1.8", "127.0.2.128"
# The proxy checks the first app's requests, and hands over the second's.
APPS = ["", "/vault"]

# Like a real CDN, it adds to X-Forwarded-For and passes on whatever else a visitor sends.
TIER = """
server {{
    listen {address}:{port} ssl http2;
    ssl_certificate {certificate}; ssl_certificate_key {certificate}.key;
    underscores_in_headers on;
    location / {{
        proxy_pass https://{next}:{port}; proxy_bind {address}; proxy_http_version 1.1;
        proxy_ssl_server_name on; proxy_ssl_name app.test;
        proxy_set_header Host app.test:{port};
        proxy_set_header X-Forwarded-For $proxy_add_x_forwarded_for;
    }}
    location /echo.Echo/ {{
        grpc_pass grpcs://{next}:{port}; grpc_bind {address};
        grpc_ssl_server_name on; grpc_ssl_name app.test;
        grpc_set_header Host app.test:{port};
        grpc_set_header X-Forwarded-For $proxy_add_x_forwarded_for;
    }}
}}
"""


class Prompt(Handler):
    # Each answer on a kept connection would otherwise wait 40 ms.
    disable_nagle_algorithm = True


def snippet(folder: Path, *args: str) -> subprocess.CompletedProcess[str]:
    return subprocess.run([BINARY, "snippet", *args], cwd=folder, capture_output=True, text=True, check=False)


def tell_address(_request: bytes, context: grpc.ServicerContext) -> bytes:
    sent = dict(context.invocation_metadata())
    return f"{sent['x-forwarded-for']!s} {sent['x-real-ip']!s}".encode()


@pytest.fixture(scope="module")
def routes() -> Iterator[str]:
    app, methods = EchoApp(), {"Who": grpc.unary_unary_rpc_method_handler(tell_address)}
    app.RequestHandlerClass = Prompt
    rpc = grpc.server(ThreadPoolExecutor(2), [grpc.method_handlers_generic_handler("echo.Echo", methods)])
    rpc_port = rpc.add_insecure_port("127.0.0.1:0")
    rpc.start()
    rules = [
        {"path": "/open/**", "public": True},
        {"path": "/read/**", "methods": ["GET"], "public": True},
        {"path": "/office/**", "from": [OFFICE], "public": True},
    ]
    listed = [
        {"upstream": app.url, "rule": rules},
        {"upstream": app.url, "path": "/vault", "strip_prefix": True, "headers": {"X-Token": "secret"}, "rule": rules},
        {"upstream": f"h2c://127.0.0.1:{rpc_port}", "path": "/echo.Echo", "rule": [{"path": "/**", "public": True}]},
    ]
    yield tomli_w.dumps({"route": listed})
    rpc.stop(None).wait()
    app.shutdown()
    app.server_close()


def follow_traefiks_notes(front: Front) -> None:
    notes = snippet(front.site.folder, "traefik", "--trusted-proxy", PROXY, *NAMED).stderr
    [flag], [networks] = re.findall(r"--entryPoints\S+", notes), re.findall(r"and also (\S+);", notes)
    front.traefik_flags.append(flag.replace("NAME", "web"))
    front.trusted_proxies += networks.split(",")


@pytest.fixture(scope="module", params=PROXIES)
def front(request: pytest.FixtureRequest, tmp_path_factory: pytest.TempPathFactory, routes: str) -> Iterator[Front]:
    with new_site(tmp_path_factory.mktemp("cdn")) as site:
        front = Front(site, request.param)
        certificate, key = self_signed(site.folder / "site.pem", "app.test")
        front.scheme, front.trust = "https", ssl.create_default_context(cafile=certificate)
        config = f"public_url = '{front.url()}'\nlogin.max_attempts = 2\n"
        if front.proxy == "traefik":
            follow_traefiks_notes(front)
            # With these settings and no CDN, Traefik would carry the first app's requests itself.
            config += OPTED_OUT
        front.start(config + routes, *NAMED, "--proxy-cert", str(certificate), "--proxy-key", str(key))
        hops, ready = [(INNER, PROXY), (OUTER, INNER)], free_port()
        tiers = [TIER.format(address=at, next=to, port=front.port, certificate=certificate) for at, to in hops]
        start_nginx(site, "cdn", "".join(tiers) + f"server {{ listen 127.0.0.1:{ready}; }}", ready)
        yield front


def claims(address: str) -> list[list[tuple[str, str]]]:
    """Ways in which a visitor can say that they are at `address`."""
    others = [(name, address) for name in ["X-Real-IP", "X_Forwarded_For", "X-Envoy-External-Address"]]
    lists = [address, f"{address}, {INNER}", f'{address}, "', f"{address},", "{env.HOME}, {"]
    many_lines = [("X-Forwarded-For", address)] * 12 + [("X-Forwarded-For", OUTER)]
    return [[], others, many_lines, *([("X-Forwarded-For", text), *others] for text in lists)]


def address_in(answer: httpx.Response) -> str:
    headers = saw(answer)
    assert headers["x-forwarded-for"] == headers["x-real-ip"]
    return str(headers["x-real-ip"])


def test_the_app_sees_the_visitors_address_whatever_they_claim(front):
    for way, source in [(INNER, VISITOR), (OUTER, NEIGHBOUR), (PROXY, NEIGHBOUR)]:
        visitor = front.client(source=source, to=way)
        for app in APPS:
            for claim in claims(OFFICE):
                assert address_in(visitor.get(f"{app}/open/x", headers=claim)) == source, (way, app, claim)


def test_a_visitor_cannot_shed_their_address(front):
    def send(way: str, name: str, value: bytes) -> httpx.Response:
        return front.client(source=OFFICE, to=way).get("/office/x", headers={name.encode(): value})

    # With the visitor's own, this list has the 20 addresses that Envoy can read.
    assert address_in(send(INNER, "x-forwarded-for", b"192.0.2.1," * 18 + b"192.0.2.1")) == OFFICE
    paddings = [b"," * 19, b"\xff" + b"," * 30, f"{OUTER}, ".encode() * 300 + b"junk"]
    answers = [send(INNER, "x-forwarded-for", padding) for padding in paddings]
    for answer in [*answers, send(PROXY, "connection", b"X-Forwarded-For, X-Real-IP")]:
        if front.proxy == "envoy":
            assert answer.status_code == 400
        else:
            assert address_in(answer) == OFFICE


def test_a_from_rule_sees_the_visitor(front):
    for way in WAYS:
        office, stranger = front.client(source=OFFICE, to=way), front.client(source=VISITOR, to=way)
        for app in APPS:
            assert address_in(office.get(f"{app}/office/x")) == OFFICE
            for claim in claims(OFFICE):
                assert stranger.get(f"{app}/office/x", headers=claim).status_code == 401, (way, app, claim)


def test_one_visitors_lockout_is_theirs_alone(front):
    guesser, other = "127.0.1.20", "127.0.1.21"

    def log_in(source: str, way: str, password: str, claimed: str) -> int:
        fields, claim = {"username": "olga", "password": password}, {"x-forwarded-for": claimed, "x-real-ip": claimed}
        return front.client(source=source, to=way).post("/_latch/api/login", json=fields, headers=claim).status_code

    assert log_in(guesser, INNER, "wrong", other) == 401
    assert log_in(guesser, OUTER, "wrong again", other) in {401, 429}
    assert [log_in(guesser, way, PASSWORD, "192.0.2.1") for way in WAYS] == [429, 429, 429]
    assert re.findall(r"locked out address=(\S+)", front.doorlatch.log()) == [guesser]
    landed = sign_in(front.client(source=other, to=INNER), front.url(target="/page"))
    assert (saw(landed)["remote-user"], address_in(landed)) == ("olga", other)


def test_the_cdn_is_believed_about_nothing_but_the_address(front):
    names = ["Remote-User", "Remote_User", "Remote-Role", "Forwarded", "True-Client-IP", "X-Original-URL"]
    names += [f"X-Forwarded-{field}" for field in ["Host", "Port", "Prefix", "User", "Scheme"]]
    names += ["X-Request-Id", "X-Envoy-Original-Url", "X-Envoy-Downstream-Service-Node"] * (front.proxy == "envoy")
    forged = dict.fromkeys(names, FORGED) | {"X-Forwarded-Proto": "http", "X-Forwarded-Method": "GET"}
    # Envoy may take a request from a private address for one that can give it orders.
    forged |= {"X-Forwarded-For": "10.0.0.1"}
    for way in [INNER, PROXY]:
        visitor = front.client(source=VISITOR, to=way)
        for app in APPS:
            sent = forged | {"X-Forwarded-Uri": f"{app}/open/x"}
            headers = saw(visitor.get(f"{app}/read/x", headers=sent))
            assert not [name for name, value in headers.items() if FORGED in value]
            assert not {"x-forwarded-uri", "x-forwarded-method", "x-envoy-internal"} & headers.keys()
            assert (headers["x-forwarded-proto"], headers["x-forwarded-host"]) == ("https", f"app.test:{front.port}")
            assert visitor.post(f"{app}/read/x", headers=sent).status_code == 401
            refused = visitor.get(f"{app}/private", headers=sent | {"accept": "text/html"})
            assert str(refused.next_request.url).startswith(front.url(target="/_latch/login?"))
        assert visitor.get("/_latch/verify", headers=forged).status_code == 404


def test_the_header_is_read_from_the_right_as_far_as_the_named_networks_go(front):
    cdn = front.client(source=INNER)
    for lines, visitor in [
        ([], INNER),
        ([OUTER], OUTER),
        ([f"{OFFICE},192.0.2.1,127.0.2.64, 127.0.2.127, {OUTER}"], "192.0.2.1"),
        ([f"{OFFICE}, 127.0.2.63"], "127.0.2.63"),
        ([f"{OFFICE}, 127.0.3.70"], "127.0.3.70"),
        ([OFFICE, "192.0.2.1", OUTER], "192.0.2.1"),
        ([f"{OFFICE}, 2001:db8::1, 2001:db8:cd7f::1"], "2001:db8::1"),
        ([f"{OFFICE}, 2001:db8:cd80::1"], "2001:db8:cd80::1"),
        ([f"{OFFICE}, unknown"], INNER),
        # Envoy reads no address that has a port.
        ([f"{OFFICE}, 192.0.2.1:4711"], INNER if front.proxy == "envoy" else "192.0.2.1"),
    ]:
        for app in APPS:
            answer = cdn.get(f"{app}/open/x", headers=[("x-forwarded-for", line) for line in lines])
            assert address_in(answer) == visitor, (app, lines)


def test_a_grpc_app_sees_the_visitors_address(front):
    trust = grpc.ssl_channel_credentials((front.site.folder / "site.pem").read_bytes())
    options = [("grpc.enable_http_proxy", 0), ("grpc.ssl_target_name_override", "app.test")]
    # gRPC's client cannot choose its own address, so this nginx gives it one and adds no header.
    for way in [OUTER, PROXY]:
        port, certificate = free_port(), front.site.folder / "site.pem"
        relay = f"""server {{
            listen 127.0.0.1:{port} ssl http2; ssl_certificate {certificate}; ssl_certificate_key {certificate}.key;
            location / {{
                grpc_pass grpcs://{way}:{front.port}; grpc_bind {VISITOR};
                grpc_ssl_server_name on; grpc_ssl_name app.test; grpc_set_header Host app.test:{front.port};
            }}
        }}"""
        start_nginx(front.site, f"visitor-{port}", relay, port)
        with grpc.secure_channel(f"127.0.0.1:{port}", trust, options) as channel:
            claim = [("x-forwarded-for", OFFICE), ("x-real-ip", OFFICE)]
            answer = channel.unary_unary("/echo.Echo/Who")(b"", metadata=claim, timeout=60)
            assert answer.decode() == f"{VISITOR} {VISITOR}"


def test_a_cdn_that_ends_tls_can_speak_plain_http_to_the_proxy(site, routes):
    front, (certificate, _) = Front(site, "nginx"), self_signed(site.folder / "site.pem", "app.test")
    public, plain = f"https://app.test:{front.port}", front.url()
    front.start(f"public_url = '{public}'\ncookie.secure = true\n{routes}", *NAMED, "--public-url", plain)
    tier, ready = TIER.format(address=INNER, next=PROXY, port=front.port, certificate=certificate), free_port()
    start_nginx(site, "cdn", tier.replace("https://", "http://") + f"server {{ listen 127.0.0.1:{ready}; }}", ready)
    front.scheme, front.trust = "https", ssl.create_default_context(cafile=certificate)
    browser = front.client(source=VISITOR, to=INNER)
    page = load_page(browser, f"{public}/page")
    assert (page.url.scheme, page.url.params["next"]) == ("https", f"{plain}/page")
    fields = {"username": "olga", "password": PASSWORD, "next": page.url.params["next"]}
    signed_in = browser.post("/_latch/login", data=fields, headers={"origin": public, "accept": "text/html"})
    assert (signed_in.status_code, signed_in.headers["location"]) == (303, "/page")
    assert [cookie.secure for cookie in browser.cookies.jar] == [True]
    answer = browser.get("/page")
    assert (address_in(answer), saw(answer)["x-forwarded-proto"]) == (VISITOR, "http")


def test_caddys_pattern_skips_an_address_exactly_when_it_is_in_the_network(tmp_path):
    chance = random.Random(1)
    texts = ["10.0.0.0/8", "104.16.0.0/13", "192.0.2.7", "2a06:98c0::/29", "fc00::/7", "2001:db8::/64", "::1"]
    for text in [*texts, "2001:0:0:40::/58", "2001:db8::5:0:0/100", "2001:0:0:1::1", "2001:db8::/35"]:
        network = ipaddress.ip_network(text)
        [pattern] = re.findall(r"X-Forwarded-For `(.+)`", snippet(tmp_path, "caddy", "--proxy-behind", text).stdout)
        first, last, bits = int(network[0]), int(network[-1]), network.max_prefixlen
        inside = [first, last, *(chance.randint(first, last) for _ in range(5))]
        for number in [*inside, *(number ^ (1 << bit) for number in inside for bit in range(bits))]:
            hop = type(network[0])(number)
            assert re.findall(pattern, f"198.51.100.1, {hop}") == ["198.51.100.1" if hop in network else str(hop)]


@pytest.mark.parametrize("value", ["cloudflare", "10.0.0.0/33", "10.0.0.1; }", "10.0.0.1,,10.0.0.2"])
def test_a_value_that_is_no_network_is_refused(tmp_path, value):
    done = snippet(tmp_path, "nginx", "--proxy-behind", value)
    assert (done.returncode, done.stdout) == (2, "")
    assert "--proxy-behind" in done.stderr and "is not an address or a network" in done.stderr


@pytest.mark.parametrize("value", ["0.0.0.0/0", "10.0.0.1,128.0.0.0/1", "::/0", "2000::/3", "::ffff:0:0/96", "::/64"])
def test_a_network_that_covers_nearly_everyone_is_refused(tmp_path, value):
    done = snippet(tmp_path, "nginx", "--proxy-behind", value)
    assert (done.returncode, done.stdout) == (2, "")
    assert "visitors could choose their own address" in done.stderr


def test_each_network_is_printed_once_in_its_plain_form(tmp_path):
    printed = snippet(tmp_path, "nginx", "--proxy-behind", "10.1.2.3/8, ::ffff:10.0.0.0/104,::1").stdout
    assert re.findall(r"set_real_ip_from (.+);", printed) == ["10.0.0.0/8", "::1/128"]


def test_traefiks_note_names_only_the_networks_that_doorlatch_does_not_trust_yet(tmp_path):
    def missing(trusted: str) -> list[str]:
        done = snippet(tmp_path, "traefik", "--proxy-behind", "10.1.0.0/16,192.0.2.7", "--trusted-proxy", trusted)
        assert "trustedIPs=10.1.0.0/16,192.0.2.7/32 " in done.stderr
        return re.findall(r"and also (\S+);", done.stderr)

    assert missing("10.0.0.0/8") == ["192.0.2.7/32"]
    assert missing("10.0.0.0/8,192.0.2.0/24") == []
