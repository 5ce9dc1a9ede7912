"""A docsfy that is in use moves behind Doorlatch and back, by the steps of docs/dialects.md."""

import json
import shlex
import subprocess
import tarfile

import httpx
from playwright.sync_api import expect
from websockets.sync.client import connect

from browser import chromium, new_page
from conftest import BINARY, eventually
from gateway import output_of
from sealed_products import ADMIN_KEY, DOCSFY, Docsfy, add_docsfy_user, bearer, docsfy_cli, migration, projects, share


def test_there_and_back(site):
    docsfy = Docsfy(site)
    roles = {"ada": "admin", "bob": "user", "eve": "viewer", "idle": "user"}
    keys = {name: add_docsfy_user(docsfy.admin, name, role) for name, role in roles.items()}
    docsfy.generate(bearer(docsfy.url, keys["ada"]), "atlas")
    docsfy.generate(bearer(docsfy.url, keys["bob"]), "bolts")
    docsfy.render_pages("bolts", "bob")
    share(docsfy.admin, "bolts", "bob", "eve")
    before = {name: projects(bearer(docsfy.url, key)) for name, key in keys.items()}
    assert before == {"ada": {"ada/atlas", "bob/bolts"}, "bob": {"bob/bolts"}, "eve": {"bob/bolts"}, "idle": set()}

    reader = migration(site, "docsfy", DOCSFY)
    reader.env |= docsfy.env
    reader.port(8000, docsfy.port)
    port = reader.port(8480)
    reader.env["DOORLATCH_LISTEN"] = f"127.0.0.1:{port}"
    reader.run("doorlatch import docsfy")
    server = reader.start("--dialect docsfy", port)
    going_back = reader.unread.pop(0)

    def cli(name, *arguments):
        return docsfy_cli(site, server.url, keys.get(name, ADMIN_KEY), *arguments)

    for name in ["ada", "bob", "eve"]:
        assert projects(bearer(server.url, keys[name])) == before[name]
        assert bearer(docsfy.url, keys[name]).get("/api/projects").status_code == 401
        with connect(f"ws://127.0.0.1:{port}/api/ws?token={keys[name]}") as socket:
            synced = json.loads(socket.recv(60))["projects"]
            assert {f"{project['owner']}/{project['name']}" for project in synced} == before[name]
    assert projects(bearer(docsfy.url, keys["idle"])) == set(), "a key was replaced before its user came"

    listed = output_of(cli("bob", "list"))
    assert "bolts" in listed and "atlas" not in listed
    output_of(cli("eve", "download", "bolts"))
    with tarfile.open(next(site.folder.glob("bolts*.tar.gz"))) as archive:
        assert any(name.endswith("/start.html") for name in archive.getnames())
    generate = ["generate", "https://git.invalid/team/cogs.git", "--provider", "claude", "--model", "opus", "--watch"]
    assert "Write access required" in cli("eve", *generate).stderr
    cli("bob", *generate)
    output_of(cli("ada", "admin", "access", "grant", "cogs", "--owner", "bob", "--username", "eve"))
    assert "Admin 'ada' granted 'eve' access to 'cogs'" in docsfy.server.log()
    assert projects(bearer(server.url, keys["eve"])) == {"bob/bolts", "bob/cogs"}

    with chromium() as browser:
        page = new_page(browser)
        page.goto(f"{server.url}/docs/bolts/start.html")
        assert page.url == f"{server.url}/login"
        # The release has no web UI, so this is what its login page would do.
        sign_in = "async (body) => (await fetch('/api/auth/login', {method: 'POST', body})).status"
        assert page.evaluate(sign_in, json.dumps({"username": "eve", "api_key": keys["eve"]})) == 200
        page.goto(f"{server.url}/docs/bolts/start.html")
        expect(page.get_by_text("Written for bob.")).to_be_visible()
        listen = (
            "() => new Promise((got) => new WebSocket(`ws://${location.host}/api/ws`).onmessage = (e) => got(e.data))"
        )
        assert len(json.loads(page.evaluate(listen))["projects"]) == 2
        assert page.goto(f"{server.url}/docs/atlas/").status == 404

    ada = bearer(server.url, keys["ada"])
    site.cli("user", "role", "ada", "operator")
    refused = ada.get("/api/projects")
    assert refused.status_code == 403 and "cannot change that role" in refused.json()["detail"]
    eventually("the log to say so", lambda: "ada is now operator here, but stays admin" in server.log())
    reader.run("SET role = 'user'")
    eventually("the mended role to count", lambda: ada.get("/api/projects").status_code == 200)
    assert projects(ada) == {"ada/atlas"}

    site.add_user("Ann Lee", "operator")
    ann = bearer(server.url, site.add_key("operator", "--user", "Ann Lee")["key"])
    assert "doorlatch user account 'Ann Lee' ACCOUNT" in ann.get("/api/projects").json()["detail"]
    reader.run("user account")
    docsfy.generate(ann, "axles")
    assert projects(ann) == {"ann/axles"}

    for secret in [ADMIN_KEY, "docsfy_", *keys.values()]:
        assert secret not in docsfy.server.log() + server.log()
    server.interrupt()
    reader.unread.append(going_back)
    reader.run("ATTACH")
    assert not reader.unread
    after = {name: projects(bearer(docsfy.url, key)) for name, key in keys.items()}
    bobs = {"bob/bolts", "bob/cogs"}
    assert after == {"ada": {"ada/atlas"}, "bob": bobs, "eve": bobs, "idle": set()}


def test_names_that_differ_only_in_case_stay_two_people(site):
    docsfy = Docsfy(site)
    keys = {name: add_docsfy_user(docsfy.admin, name) for name in ["alice", "Alice"]}
    for name, project in [("alice", "small"), ("Alice", "large")]:
        docsfy.generate(bearer(docsfy.url, keys[name]), project)
    site.env |= {"ADMIN_KEY": ADMIN_KEY, "DOORLATCH_DIALECT": "docsfy"}
    command = ["import", "docsfy", "docsfy/docsfy.db"]
    refusal = subprocess.run([BINARY, *command], cwd=site.folder, env=site.env, capture_output=True, text=True)
    options = shlex.split(refusal.stderr.splitlines()[-1])
    assert "Alice signs in as Alice-2." in site.cli(*command, *options)

    server = site.serve("--upstream", docsfy.url)
    assert projects(bearer(server.url, keys["alice"])) == {"alice/small"}
    assert projects(bearer(server.url, keys["Alice"])) == {"Alice/large"}
    login = {"username": "Alice-2", "api_key": keys["Alice"]}
    assert httpx.post(f"{server.url}/api/auth/login", json=login).status_code == 200

    # The keys in docsfy are Doorlatch's by now, and must not come in as new users.
    site.cli("user", "remove", "alice")
    assert "Imported 0 users" in site.cli(*command, *options)
    site.add_user("alice", "viewer")
    assert bearer(server.url, ADMIN_KEY).delete("/api/admin/users/Alice").json() == {"deleted": "Alice-2"}
    assert projects(docsfy.admin) == {"alice/small"}
