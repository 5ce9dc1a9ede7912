"""Each person reaches the released docsfy as themselves, through every change. The tests share one docsfy."""

import contextlib
import json
import re
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest
from websockets.exceptions import ConnectionClosed, InvalidStatus
from websockets.sync.client import connect

from conftest import PASSWORD, eventually, new_site
from front_proxy import PROXIES, Front
from postgres import running_postgres
from sealed_products import ADMIN_KEY, Docsfy, add_docsfy_user, bearer, projects, share

SETTINGS = {"ADMIN_KEY": ADMIN_KEY, "DOORLATCH_DIALECT": "docsfy", "SECURE_COOKIES": "false"}


@pytest.fixture(scope="module")
def running_docsfy(tmp_path_factory):
    with new_site(tmp_path_factory.mktemp("docsfy")) as site:
        yield Docsfy(site)


@pytest.fixture
def docsfy(running_docsfy, site):
    for table in ["projects", "project_access", "sessions", "users"]:
        running_docsfy.sql(f"DELETE FROM {table}")
    site.env |= SETTINGS
    return running_docsfy


class Node:
    def __init__(self, site, docsfy):
        self.site = site
        self.server = site.serve("--upstream", docsfy.url)
        self.url = self.server.url
        self.admin = bearer(self.url, ADMIN_KEY)

    def add(self, name, role="user"):
        return bearer(self.url, add_docsfy_user(self.admin, name, role))

    def add_in_console(self, name, role="operator"):
        """The user, signed in with their password as docsfy's UI would."""
        self.site.add_user(name, role)
        client = httpx.Client(base_url=self.url, timeout=60)
        assert client.post("/api/auth/login", json={"username": name, "api_key": PASSWORD}).status_code == 200
        return client

    def logged(self, text):
        eventually(f"the log to show {text!r}", lambda: text in self.server.log())


@pytest.fixture
def node(site, docsfy):
    return Node(site, docsfy)


def socket_of(client, query=""):
    request = client.build_request("GET", "/")
    headers = {name: request.headers[name] for name in ["authorization", "cookie"] if name in request.headers}
    return connect(f"ws://{client.base_url.netloc.decode()}/api/ws{query}", additional_headers=headers)


def synced(client, query=""):
    with socket_of(client, query) as socket:
        return {f"{project['owner']}/{project['name']}" for project in json.loads(socket.recv(60))["projects"]}


def assert_refused(answer, status, words):
    assert answer.status_code == status and words in answer.json()["detail"], answer.text


def import_users(site, docsfy, **roles):
    keys = {name: add_docsfy_user(docsfy.admin, name, role) for name, role in roles.items()}
    site.cli("import", "docsfy", str(docsfy.site.folder / "docsfy/docsfy.db"))
    return keys


def test_users_from_the_dialect_and_the_console_own_and_share(docsfy, node):
    bob, cat, vic = node.add("bob"), node.add_in_console("cat"), node.add_in_console("vic", "viewer")
    assert (docsfy.role_of("bob"), docsfy.role_of("vic")) == ("user", None)
    docsfy.generate(bob, "bolts")
    docsfy.generate(cat, "cogs")
    with socket_of(bob) as socket:
        assert len(json.loads(socket.recv(60))["projects"]) == 1
        share(node.admin, "cogs", "cat", "bob")
        assert len(json.loads(socket.recv(60))["projects"]) == 2
    share(node.admin, "bolts", "bob", "vic")
    assert [docsfy.role_of(name) for name in ["cat", "vic"]] == ["user", "viewer"]
    assert (projects(cat), synced(cat), synced(vic)) == ({"cat/cogs"}, {"cat/cogs"}, {"bob/bolts"})
    assert synced(node.admin) == {"bob/bolts", "cat/cogs"}
    assert cat.delete("/api/projects/bolts").status_code == 404
    assert_refused(vic.delete("/api/projects/bolts"), 403, "Write access required.")


def test_a_warm_request_asks_docsfy_and_the_database_nothing_more(site, docsfy, node):
    bob = node.add("bob")
    projects(bob), synced(bob)

    def store_uses():
        return re.search(r"^doorlatch_store\w+ (\d+)", node.admin.get("/_latch/metrics").text, re.MULTILINE)[1]

    before, uses = len(docsfy.server.log()), store_uses()
    for _ in range(5):
        projects(bob)
    synced(bob)
    assert store_uses() == uses
    asked = [line.split('"')[1] for line in docsfy.server.log()[before:].splitlines() if "127.0.0.1:" in line]
    assert asked == ["GET /api/projects HTTP/1.1"] * 5 + ["WebSocket /api/ws"]


def test_rotation_keeps_the_account_and_ends_the_old_key_on_both_sides(site, docsfy, node):
    keys = import_users(site, docsfy, bob="user", cat="user", dan="admin", eve="admin")
    docsfy.generate(bearer(docsfy.url, keys["bob"]), "bolts")
    new = node.admin.post("/api/admin/users/bob/rotate-key").json()["new_api_key"]
    assert projects(bearer(node.url, new)) == {"bob/bolts"}
    with socket_of(bearer(node.url, new)) as socket:
        socket.recv(60)
        chosen = "a key that bob chose"
        assert bearer(node.url, new).post("/api/auth/rotate-key", json={"new_key": chosen}).status_code == 200
        with pytest.raises(ConnectionClosed):
            socket.recv(60)
    assert synced(bearer(node.url, chosen)) == {"bob/bolts"}
    for url, key in [(node.url, keys["bob"]), (node.url, new), *((docsfy.url, key) for key in [keys["bob"], chosen])]:
        assert bearer(url, key).get("/api/projects").status_code == 401

    for change in ["disable cat", "role dan none", "account eve eve2"]:
        site.cli("user", *change.split())
    direct = [bearer(docsfy.url, key) for key in keys.values()]
    eventually("the keys to end", lambda: all(client.get("/api/projects").status_code == 401 for client in direct))


@pytest.fixture(params=["sqlite", "postgres"])
def either_database(request, site):
    with contextlib.ExitStack() as stack:
        if request.param == "postgres":
            site.env |= {
                "DOORLATCH_DATABASE_URL": stack.enter_context(running_postgres()),
                "DOORLATCH_SECRET": "5e" * 32,
            }
        yield


def test_the_role_of_someone_who_owns_nothing_follows_on_every_node_with_the_shares(either_database, site, docsfy):
    node = Node(site, docsfy)
    bob, other = node.add("bob"), Node(site, docsfy)
    key = add_docsfy_user(node.admin, "eve", "viewer")
    for project in ["bolts", "secret"]:
        docsfy.generate(bob, project)
    share(node.admin, "bolts", "bob", "eve")
    clients = [bearer(each.url, key) for each in [node, other] * 3]
    shared, everything = {"bob/bolts"}, {"bob/bolts", "bob/secret"}
    for role, theirs, seen in [
        ("admin", "admin", everything),
        ("viewer", "viewer", shared),
        ("operator", "user", shared),
    ]:
        site.cli("user", "role", "eve", role)
        with ThreadPoolExecutor(len(clients)) as pool:
            assert list(pool.map(projects, clients)) == [seen] * len(clients)
        assert (docsfy.role_of("eve"), synced(clients[1])) == (theirs, seen)
    docsfy.generate(clients[0], "eels")
    assert projects(clients[1]) == {"bob/bolts", "eve/eels"}


def test_a_change_of_role_that_breaks_off_loses_no_share(site, docsfy, node):
    docsfy.generate(node.add("bob"), "bolts")
    key = add_docsfy_user(node.admin, "eve", "viewer")
    share(node.admin, "bolts", "bob", "eve")
    docsfy.sql("CREATE TRIGGER full BEFORE INSERT ON users BEGIN SELECT RAISE(ABORT, 'the disk is full'); END")
    try:
        site.cli("user", "role", "eve", "operator")
        assert bearer(node.url, key).get("/api/projects").status_code == 502
        node.logged("the disk is full")
        assert (docsfy.role_of("eve"), docsfy.sql("SELECT * FROM project_access")) == (None, [])
        node.server.stop()
    finally:
        docsfy.sql("DROP TRIGGER full")
    eve = bearer(Node(site, docsfy).url, key)
    # The node that was killed may hold a claim.
    eventually("the account", lambda: eve.get("/api/projects").status_code != 503)
    assert (projects(eve), docsfy.role_of("eve")) == ({"bob/bolts"}, "user")


def test_an_owner_of_projects_keeps_them_through_every_change_of_role(site, docsfy, node):
    bob, cat = node.add("bob"), node.add("cat")
    docsfy.generate(bob, "bolts")
    docsfy.generate(cat, "cogs")

    site.cli("user", "role", "bob", "viewer")
    assert projects(bob) == {"bob/bolts"}
    assert_refused(bob.delete("/api/projects/bolts"), 403, "Write access required.")
    site.cli("user", "role", "bob", "admin")
    docsfy.generate(bob, "beams")
    assert projects(bob) == synced(bob) == {"bob/bolts", "bob/beams", "cat/cogs"}
    assert bob.get("/api/admin/settings").status_code == 200
    site.cli("user", "role", "bob", "operator")
    assert projects(bob) == synced(bob) == {"bob/bolts", "bob/beams"}
    assert docsfy.role_of("bob") == "user"


def test_nobody_but_an_admin_arrives_as_one(site, docsfy, node):
    forgotten = add_docsfy_user(docsfy.admin, "ghost", "admin")
    ada, bob = node.add("ada", "admin"), node.add("bob")
    docsfy.generate(ada, "atlas")
    assert synced(bob, f"?token={forgotten}") == set()
    cat = node.add_in_console("cat")
    assert (
        projects(httpx.Client(base_url=node.url, cookies=cat.cookies, headers=bearer("", forgotten).headers)) == set()
    )

    for flags, words in [
        (["--user", "ada"], "this credential is not an admin's"),
        (["--user", "admin"], "only an admin may use the built-in one"),
        ([], "Use a key that belongs to a user"),
    ]:
        narrow = bearer(node.url, site.add_key("operator", *flags)["key"])
        assert_refused(narrow.get("/api/projects"), 403, words)
        with pytest.raises(InvalidStatus):
            synced(narrow)
        assert narrow.get("/health").status_code == 200
    service_key = json.loads(site.cli("key", "create", "deploy", "--role", "admin", "--json"))["key"]
    assert projects(bearer(node.url, service_key)) == {"ada/atlas"}

    assert_refused(node.add_in_console("ghost", "viewer").get("/api/projects"), 403, "not known to be theirs")
    site.cli("user", "role", "ada", "viewer")
    assert_refused(ada.get("/api/projects"), 403, "cannot change that role without deleting")
    assert projects(docsfy.admin) == {"ada/atlas"}


def test_only_docsfys_own_route_deletes_projects_and_a_name_inherits_nothing(site, docsfy, node):
    bob, cat = node.add("bob"), node.add("cat")
    node.add("eve", "viewer")
    docsfy.generate(bob, "bolts")
    docsfy.generate(cat, "cogs")
    share(node.admin, "bolts", "bob", "eve")

    assert node.admin.delete("/api/admin/users/cat").json() == {"deleted": "cat"}
    assert (docsfy.role_of("cat"), projects(node.add("cat"))) == (None, set())
    for name in ["bob", "eve"]:
        site.cli("user", "remove", name)
    node.logged("docsfy still has the account bob, which is no user's")
    assert bob.get("/api/projects").status_code == 401
    assert projects(node.add_in_console("eve")) == set()

    assert_refused(node.admin.post("/api/admin/users", json={"username": "bob"}), 400, "already exists in docsfy")
    heir = node.add_in_console("bob")
    assert_refused(heir.get("/api/projects"), 403, "doorlatch user account bob ACCOUNT")
    assert node.admin.delete("/api/admin/users/bob").status_code == 200
    assert projects(docsfy.admin) == {"bob/bolts"}

    heir = node.add_in_console("bob")
    site.cli("user", "account", "bob", "bob")
    assert projects(heir) == {"bob/bolts"}
    site.cli("user", "remove", "bob")
    assert node.admin.delete("/api/admin/users/bob").json() == {"deleted": "bob"}
    assert projects(docsfy.admin) == set()
    assert_refused(node.admin.delete("/api/admin/users/bob"), 404, "User 'bob' not found")


def test_its_api_knows_a_user_by_their_accounts_name(site, docsfy, node):
    docsfy.generate(node.add("bob"), "old")
    docsfy.generate(node.add("cat"), "cogs")
    site.cli("user", "remove", "bob")
    heir = node.add_in_console("bob")
    site.cli("user", "account", "bob", "bob2")
    docsfy.generate(heir, "new")
    assert [user["username"] for user in node.admin.get("/api/admin/users").json()["users"]] == ["bob2", "cat"]
    share(node.admin, "cogs", "cat", "bob2")

    assert node.admin.delete("/api/admin/users/bob").json() == {"deleted": "bob"}
    assert projects(heir) == projects(docsfy.admin) == {"bob2/new", "cat/cogs"}
    assert node.admin.delete("/api/admin/users/bob2").status_code == 200
    assert (heir.get("/api/projects").status_code, projects(docsfy.admin)) == (401, {"cat/cogs"})


def test_a_restored_backup_finds_an_account_that_was_made_again_since(site, docsfy, node):
    key = add_docsfy_user(node.admin, "bob")
    site.cli("backup", "saved.backup")
    site.cli("user", "role", "bob", "viewer")
    assert (projects(bearer(node.url, key)), docsfy.role_of("bob")) == (set(), "viewer")
    docsfy.sql("UPDATE users SET created_at = '2031-01-01 00:00:00'")
    node.server.stop()
    site.env |= {"DOORLATCH_DATA_DIR": "restored", "DOORLATCH_SECRET": next(site.folder.glob("*/secret")).read_text()}
    site.cli("restore", "saved.backup")
    docsfy.generate(bearer(Node(site, docsfy).url, key), "bolts")


def test_a_removal_that_doorlatch_refuses_destroys_nothing(docsfy, node):
    olga, ada = node.add_in_console("olga", "owner"), node.add("ada", "admin")
    docsfy.generate(olga, "oars")
    assert ada.delete("/api/admin/users/olga").status_code == 403
    assert projects(docsfy.admin) == {"olga/oars"}


def test_a_removal_that_docsfy_refuses_leaves_the_user(docsfy, node):
    bob = node.add("bob")
    hold = docsfy.site.folder / "hold"
    hold.touch()
    try:
        docsfy.start_generating(bob, "endless")
        assert_refused(node.admin.delete("/api/admin/users/bob"), 409, "while generation is in progress")
        assert projects(bob) == {"bob/endless"}
    finally:
        hold.unlink()
    eventually("the removal", lambda: node.admin.delete("/api/admin/users/bob").status_code == 200)


def test_changes_made_while_docsfy_is_down_are_refused_or_made_up_for(site, docsfy, node):
    keys = import_users(site, docsfy, bob="user", eve="viewer", gone="user")
    bob = bearer(node.url, keys["bob"])
    docsfy.generate(bob, "bolts")
    docsfy.server.stop()
    try:
        assert_refused(node.admin.delete("/api/admin/users/bob"), 502, "so the user was not removed")
        cat = node.add("cat")
        eve = bearer(node.url, node.admin.post("/api/admin/users/eve/rotate-key").json()["new_api_key"])
        site.cli("user", "role", "eve", "operator")
        site.cli("user", "remove", "gone")
        node.logged("docsfy is behind on changes to users")
    finally:
        docsfy.start()
    node.logged("docsfy has caught up")
    assert docsfy.role_of("eve") == "user"
    for name in ["eve", "gone"]:
        assert bearer(docsfy.url, keys[name]).get("/api/projects").status_code == 401
    assert [projects(client) for client in [bob, cat, eve]] == [{"bob/bolts"}, set(), set()]


def test_a_key_or_a_session_that_docsfy_has_lost_is_mended_unnoticed(docsfy, node):
    bob = node.add("bob")
    docsfy.generate(bob, "bolts")
    for ask in [projects, synced, synced]:
        assert docsfy.admin.post("/api/admin/users/bob/rotate-key").status_code == 200
        assert ask(bob) == {"bob/bolts"}
    docsfy.admin.post("/api/admin/users/bob/rotate-key")
    assert_refused(bob.post("/api/generate", json={}), 503, "Send the request again")
    docsfy.generate(bob, "beams")

    docsfy.admin.delete("/api/admin/users/bob")
    add_docsfy_user(docsfy.admin, "bob", "admin")
    docsfy.sql("UPDATE users SET created_at = '2031-01-01 00:00:00'")
    assert_refused(bob.get("/api/projects"), 403, "not known to be theirs")


def test_another_admin_key_is_named_as_the_cause(site, docsfy):
    site.env["ADMIN_KEY"] = "not-the-key-that-docsfy-has"
    server = site.serve("--upstream", docsfy.url)
    assert_refused(bearer(server.url, site.env["ADMIN_KEY"]).get("/api/projects"), 502, "Give both the same one")


def test_under_a_prefix_beside_another_app_project_roles_count(site, docsfy):
    (site.folder / "doorlatch.toml").write_text(
        f"[[route]]\nname = 'docsfy'\npath = '/d'\nstrip_prefix = true\nupstream = '{docsfy.url}'\n"
        "project = 'docs'\nmembers_only = true\n"
    )
    server = site.serve("--config", "doorlatch.toml", "--demo")
    site.add_user("mia", "none")
    site.cli("project", "grant", "docs", "mia", "operator")
    mia = bearer(f"{server.url}/d", site.add_key("operator", "--user", "mia", "--project", "docs")["key"])
    docsfy.generate(mia, "maps")
    assert (projects(mia), docsfy.role_of("mia")) == ({"mia/maps"}, "user")
    assert bearer(server.url, ADMIN_KEY).get("/api/projects").json()["headers"]["Remote-User"] == "admin"


@pytest.mark.parametrize("proxy", PROXIES)
def test_each_printed_config_brings_people_as_themselves(site, docsfy, proxy):
    front = Front(site, proxy)
    front.start(f"upstream = '{docsfy.url}'\n")
    bob, cat = (front.client(add_docsfy_user(front.client(ADMIN_KEY), name)) for name in ["bob", "cat"])
    docsfy.generate(bob, "bolts")
    assert (projects(bob), projects(cat)) == ({"bob/bolts"}, set())
    assert synced(httpx.Client(base_url=front.url("127.0.0.1"), headers=bob.headers)) == {"bob/bolts"}


@pytest.fixture(scope="module", autouse=True)
def raised_in_docsfy_alone(tmp_path_factory):
    """Doorlatch looks once a minute, so this is set up first, with a docsfy of its own, and tested last."""
    with new_site(tmp_path_factory.mktemp("raised")) as site:
        site.env |= SETTINGS
        docsfy = Docsfy(site)
        node = Node(site, docsfy)
        docsfy.generate(node.add("cat"), "cogs")
        bob = node.add("bob")
        assert projects(bob) == set()
        docsfy.sql("UPDATE users SET role = 'admin' WHERE username = 'bob'")
        yield docsfy, bob


def test_a_role_that_is_raised_in_docsfy_alone_is_taken_back(raised_in_docsfy_alone):
    docsfy, bob = raised_in_docsfy_alone
    eventually("the next check", lambda: projects(bob) == set(), seconds=120)
    assert docsfy.role_of("bob") == "user"


def test_everyone_still_reaches_their_own_account_after_the_secret_is_rotated(site, docsfy, node):
    key = add_docsfy_user(node.admin, "bob", "user")
    docsfy.generate(bearer(node.url, key), "bolts")
    node.server.stop()
    site.cli("secret", "rotate")
    bob = bearer(Node(site, docsfy).url, key)
    docsfy.generate(bob, "nuts")
    assert projects(bob) == {"bob/bolts", "bob/nuts"}
