"""Reaching PostgreSQL: with the certificates of its manual, through PgBouncer, and with an awkward password.

Each URL is given to `psql` too, which is the judge of what should work.
"""

import itertools
import os
import shutil
import subprocess
import tempfile
from pathlib import Path
from urllib.parse import quote, urlsplit

import httpx
import pytest

from conftest import BINARY, eventually, free_port
from echo_app import EchoApp
from postgres import program, running_postgres

# "Creating Certificates" in PostgreSQL's manual. The files that `x509 -req` makes without extensions are of v1.
RECIPES = """
set -e
new() { openssl req -new -nodes -text -keyout $1.key -subj /CN=$2 -out $1.$3 "${@:4}"; }
sign() {
    openssl x509 -req -in $1.csr -text -days ${DAYS:-365} -CA $2.crt -CAkey $2.key -CAcreateserial -out $1.crt "${@:3}"
}
authority="-extfile /etc/ssl/openssl.cnf -extensions v3_ca"
new self localhost crt -x509 -days 365
for root in root other; do
    new $root root.example csr
    openssl x509 -req -in $root.csr -text -days 3650 $authority -signkey $root.key -out $root.crt
done
new intermediate intermediate.example csr; sign intermediate root $authority
new signed localhost csr; sign signed root
new chained localhost csr; sign chained intermediate; cat intermediate.crt >>chained.crt
new expired localhost csr; DAYS=-1 sign expired root
new client postgres csr; sign client root
new forged localhost csr; sign forged client; cat client.crt >>forged.crt
"""


@pytest.fixture(scope="module")
def certificates(tmp_path_factory):
    folder = tmp_path_factory.mktemp("certificates")
    subprocess.run(["bash", "-c", RECIPES], cwd=folder, check=True, capture_output=True)
    described = subprocess.check_output(["openssl", "x509", "-in", folder / "signed.crt", "-text"], text=True)
    assert "Version: 1" in described
    return folder


def sql(url, statement):
    return subprocess.check_output([program("psql"), "-Atc", statement, url], text=True).strip()


@pytest.fixture(scope="module")
def server():
    with running_postgres() as url:
        sql(url, "CREATE DATABASE latch")
        yield url


def configure(url, access, files=None, **settings):
    """`access` is the start and the method of the line in pg_hba.conf for the database `latch`."""
    data = Path(sql(url, "SHOW data_directory"))
    lines = f"host postgres all 127.0.0.1/32 trust\n{access[0]} latch all 127.0.0.1/32 {access[1]}\n"
    for name, text in {"pg_hba.conf": lines, **(files or {})}.items():
        (data / name).write_text(text)
        (data / name).chmod(0o600)
        os.chown(data / name, data.stat().st_uid, data.stat().st_gid)
    for name, value in settings.items():
        sql(url, f"ALTER SYSTEM SET {name} = '{value}'")
    loaded = sql(url, "SELECT pg_conf_load_time()")
    sql(url, "SELECT pg_reload_conf()")
    eventually("PostgreSQL to reload", lambda: sql(url, "SELECT pg_conf_load_time()") != loaded)


def serve_certificate(url, certificates, name, access=("hostssl", "trust"), **settings):
    files = {f"server.{kind}": (certificates / f"{name}.{kind}").read_text() for kind in ["crt", "key"]}
    files["root.crt"] = (certificates / "root.crt").read_text()
    configure(url, access, files, ssl="on", ssl_ca_file="root.crt", **{"ssl_max_protocol_version": ""} | settings)


def try_both(url, folder, **env):
    """Whether psql and Doorlatch get in, and what Doorlatch says."""
    env |= {"HOME": str(folder), "DOORLATCH_SECRET": "5e" * 32, "DOORLATCH_DATABASE_URL": url}
    theirs, ours = (
        subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True, check=False)
        for command in [[program("psql"), "-wc", "SELECT 1", url], [BINARY, "user", "list"]]
    )
    return theirs.returncode == 0, ours.returncode == 0, ours.stderr


def url_of(server, query, host="localhost"):
    return f"postgres://postgres@{host}:{urlsplit(server).port}/latch?{query}"


@pytest.mark.parametrize("certificate", ["self", "signed", "chained", "expired", "forged"])
def test_a_certificate_is_taken_exactly_when_psql_takes_it(server, certificates, certificate):
    serve_certificate(server, certificates, certificate)
    checks = itertools.product(["require", "verify-ca", "verify-full"], ["self", "root", "other"])
    queries = ["", *(f"sslmode={mode}" for mode in ["disable", "allow", "prefer", "require", "verify-full"])]
    queries += [f"sslmode={mode}&sslrootcert={root}.crt" for mode, root in checks]
    taken = set()
    for query, host in itertools.product(queries, ["localhost", "127.0.0.1"]):
        theirs, ours, said = try_both(url_of(server, query, host), certificates)
        assert ours == theirs, f"{host} {query}: {said}"
        taken |= {(query, host)} if ours else set()
    root = "self" if certificate == "self" else "root"
    is_sound = certificate not in {"expired", "forged"}
    assert ((f"sslmode=verify-full&sslrootcert={root}.crt", "localhost") in taken) == is_sound
    assert ("sslmode=require", "localhost") in taken


def test_tls_1_2_a_client_certificate_and_a_server_that_wants_no_tls(server, certificates):
    serve_certificate(server, certificates, "signed", ("hostssl", "cert"), ssl_max_protocol_version="TLSv1.2")
    verified = "sslmode=verify-full&sslrootcert=root.crt"
    assert try_both(url_of(server, f"{verified}&sslcert=client.crt&sslkey=client.key"), certificates)[:2] == (
        True,
        True,
    )
    assert try_both(url_of(server, verified), certificates)[:2] == (False, False)
    files = {"ROOTCERT": "root.crt", "CERT": "client.crt", "KEY": "client.key"}
    as_text = {f"PGSSL{name}": (certificates / file).read_text() for name, file in files.items()}
    assert try_both(url_of(server, "sslmode=verify-full"), certificates, **as_text)[1]
    broken = as_text | {"PGSSLKEY": "-----BEGIN PRIVATE KEY-----\nhunter2"}
    _, works, said = try_both(url_of(server, "sslmode=require"), certificates, **broken)
    assert not works and "the text of sslkey" in said and "hunter2" not in said
    serve_certificate(server, certificates, "signed", ("hostnossl", "trust"))
    assert try_both(url_of(server, ""), certificates)[:2] == (True, True)
    assert try_both(url_of(server, "sslmode=require"), certificates)[:2] == (False, False)


@pytest.mark.parametrize("password", ["hunter2/x", "hunter2#x", "hunter2?x", "5432/hunter2"])
def test_a_password_that_needs_escaping_is_pointed_at_and_never_shown(server, tmp_path, password):
    configure(server, ("host", "scram-sha-256"))
    sql(server, f"ALTER ROLE postgres PASSWORD '{password}'")
    url = url_of(server, "").replace("postgres@", "postgres:{}@")
    _, works, said = try_both(url.format(password), tmp_path)
    assert not works and "the password in database_url" in said and "%2F for /" in said and "hunter2" not in said
    assert try_both(url.format(quote(password, safe="")), tmp_path)[:2] == (True, True)
    (tmp_path / ".pgpass").write_text(f"localhost:{urlsplit(server).port}:latch:postgres:{password}\n")
    (tmp_path / ".pgpass").chmod(0o600)
    assert try_both(url_of(server, ""), tmp_path)[:2] == (True, True)


@pytest.mark.parametrize("way", ["tcp", "socket"])
def test_two_nodes_work_through_pgbouncer_with_its_default_settings(server, site, way):
    configure(server, ("host", "trust"))
    port, app = free_port(), EchoApp()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "users").write_text('"postgres" "secret"\n')
        (folder / "pgbouncer.ini").write_text(
            f"[databases]\nlatch = host=127.0.0.1 port={urlsplit(server).port}\n[pgbouncer]\nlisten_addr = 127.0.0.1\n"
            f"listen_port = {port}\nunix_socket_dir = {folder}\nauth_file = {folder}/users\n"
        )
        as_nobody = ["--user", "nobody"] if os.geteuid() == 0 else []
        if as_nobody:
            shutil.chown(folder, "nobody")
        site.start(["pgbouncer", *as_nobody, folder / "pgbouncer.ini"], port)
        host = "127.0.0.1" if way == "tcp" else quote(name, safe="")
        url = f"postgres://postgres:secret@{host}:{port}/latch?application_name=ours"
        site.env |= {"DOORLATCH_DATABASE_URL": url, "DOORLATCH_SECRET": "5e" * 32}
        nodes = [site.serve("--upstream", app.url) for _ in range(2)]
        for _ in range(3):
            key = site.add_key("viewer")
            headers = {"x-api-key": key["key"]}
            assert [httpx.get(node.url, headers=headers).status_code for node in nodes] == [200, 200]
            site.cli("key", "revoke", key["id"])
            assert [httpx.get(node.url, headers=headers).status_code for node in nodes] == [401, 401]
        site.cli("backup", "backup")
        assert int(sql(server, "SELECT COUNT(*) FROM pg_stat_activity WHERE application_name = 'ours'")) >= 2
