"""The servers that Doorlatch is compared with, and PostgreSQL."""

import base64
import os
import shutil
import subprocess
import time
from pathlib import Path

from lab import Lab, Server, WrongAnswerError, free_port

PASSWORD = "correct horse battery"
BASIC = "Basic " + base64.b64encode(f"bench:{PASSWORD}".encode()).decode()


def htpasswd(scheme: str) -> str:
    return subprocess.check_output(["htpasswd", "-nb", scheme, "bench", PASSWORD], text=True).strip()


def nginx(lab: Lab, location: str, workers: str = "auto", upstream: Server | None = None, listen: str = "") -> Server:
    """Tuned as for production: a worker per core, no access log, and connections that are never recycled."""
    port = free_port()
    pool = (
        f"upstream app {{ server 127.0.0.1:{upstream.port}; keepalive 256; keepalive_requests 1000000000; }}"
        if upstream
        else ""
    )
    folders = " ".join(
        f"{kind}_temp_path {lab.folder}/{kind};" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    )
    config = f"""
        daemon off; worker_processes {workers}; pid {lab.folder}/{port}.pid; error_log stderr;
        events {{ worker_connections 4096; }}
        http {{
            access_log off; keepalive_requests 1000000000; {folders} {pool}
            server {{ listen 127.0.0.1:{port} reuseport {listen}; location / {{ {location} }} }}
        }}"""
    return lab.start(["nginx", "-e", "stderr", "-c", lab.write(f"{port}.conf", config)], port)


def nginx_app(lab: Lab) -> Server:
    """The app behind every proxy."""
    return nginx(lab, 'return 200 "ok";', workers="1")


def nginx_with_auth(lab: Lab, app: Server) -> Server:
    auth = f'auth_basic "bench"; auth_basic_user_file {lab.write("htpasswd", htpasswd("-m"))};'
    proxy = 'proxy_pass http://app; proxy_http_version 1.1; proxy_set_header Connection "";'
    return nginx(lab, f"{auth} {proxy}", upstream=app)


def caddy(lab: Lab, app: Server | None) -> Server:
    port = free_port()
    handler = f"reverse_proxy 127.0.0.1:{app.port}" if app else "respond 200"
    account = htpasswd("-B").replace(":", " ")
    config = (
        f"{{\nadmin off\nauto_https off\n}}\n:{port} {{\nbind 127.0.0.1\nbasicauth {{\n{account}\n}}\n{handler}\n}}\n"
    )
    home = {name: str(lab.folder) for name in ("XDG_CONFIG_HOME", "XDG_DATA_HOME")}
    return lab.start(
        ["caddy", "run", "--adapter", "caddyfile", "--config", lab.write(f"{port}.caddy", config)], port, home
    )


def postgres(lab: Lab) -> str:
    """Starts a throwaway server, and returns its URL."""
    tools = max(Path("/usr/lib/postgresql").glob("*/bin"), key=lambda path: int(path.parent.name))
    data, port = lab.folder / "postgres", free_port()
    user = "postgres" if os.geteuid() == 0 else None
    data.mkdir(mode=0o700)
    if user:
        shutil.chown(data, user)
    subprocess.run(
        [tools / "initdb", "-A", "trust", "-U", "bench", data], user=user, cwd=data, check=True, capture_output=True
    )
    lab.start([tools / "postgres", "-D", data, "-h", "127.0.0.1", "-p", str(port), "-k", ""], port, user=user)
    for _ in range(300):
        if subprocess.run([tools / "pg_isready", "-qh", "127.0.0.1", "-p", str(port)], check=False).returncode == 0:
            return f"postgres://bench@127.0.0.1:{port}/postgres"
        time.sleep(0.1)
    raise WrongAnswerError("PostgreSQL did not become ready")
