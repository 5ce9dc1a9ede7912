"""The app of the traffic comparison, and nginx and HAProxy in front of it, each with one worker and no auth."""

import subprocess
from dataclasses import dataclass
from pathlib import Path

import peers
from lab import Lab, Server, free_port

ANSWERS = {"/api/items": b"ok", "/16k": bytes(range(256)) * 64, "/1m": bytes(range(256)) * 4096}


@dataclass(frozen=True)
class Identity:
    certificate: Path
    key: Path
    # HAProxy reads both from one file.
    bundle: Path


def identity(lab: Lab) -> Identity:
    """A P-256 certificate, which is the kind that `--domain` gets."""
    certificate, key = lab.folder / "certificate.pem", lab.folder / "key.pem"
    request = ["req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-subj", "/CN=bench"]
    names = ["-addext", "subjectAltName=IP:127.0.0.1", "-out", str(certificate), "-keyout", str(key)]
    subprocess.run(["openssl", *request, *names], check=True, capture_output=True)
    return Identity(certificate, key, lab.write("bundle.pem", certificate.read_text() + key.read_text()))


def app(lab: Lab) -> Server:
    for path in ("/16k", "/1m"):
        (lab.folder / path[1:]).write_bytes(ANSWERS[path])
    files = f"root {lab.folder}; sendfile on; tcp_nopush on; open_file_cache max=10;"
    return peers.nginx(lab, f'{files} location /api/ {{ return 200 "ok"; }}', workers="1")


def nginx(lab: Lab, app: Server, tls: Identity | None = None, connection: str = "") -> Server:
    """`connection` is the header that the app gets. The buffers are such that no answer goes through a file."""
    location = f"""
        proxy_pass http://app; proxy_http_version 1.1; proxy_set_header Connection "{connection}";
        proxy_set_header Upgrade $http_upgrade;
        proxy_buffer_size 32k; proxy_buffers 8 64k; proxy_max_temp_file_size 0;"""
    listen = ""
    if tls:
        listen = f"ssl http2; ssl_protocols TLSv1.3; ssl_certificate {tls.certificate}; ssl_certificate_key {tls.key}"
    return peers.nginx(lab, location, workers="1", upstream=app, listen=listen)


def haproxy(lab: Lab, app: Server, tls: Identity | None = None, reuse: str = "http-reuse always") -> Server:
    port = free_port()
    config = f"""
        global
            nbthread 1
            maxconn 4096
        defaults
            mode http
            timeout connect 10s
            timeout client 60s
            timeout server 60s
        listen proxy
            bind 127.0.0.1:{port} {f"ssl crt {tls.bundle} alpn h2,http/1.1" if tls else ""}
            {reuse}
            server app 127.0.0.1:{app.port}\n"""
    return lab.start(["haproxy", "-db", "-f", lab.write(f"{port}.cfg", config)], port)
