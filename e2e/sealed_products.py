"""The released docsfy and Snippbot, each with no way out, and the steps that move them behind Doorlatch."""

import os
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path
from typing import Any

import httpx

from conftest import ROOT, Process, Site, eventually, free_port
from guide import Reader

TOOLS = Path(sys.prefix).parent
DOCSFY, SNIPPBOT = TOOLS / "docsfy/bin", TOOLS / "snippbot/bin"
ADMIN_KEY = "the-admin-key-0123456789"

# A generation first calls docsfy's AI helper. This one hangs up, and so fails it, once there is no file named `hold`.
NO_AI = "socat TCP-LISTEN:9100,fork SYSTEM:'while test -e hold; do sleep 0.1; done'"

# With docsfy's own renderer, where its AI would have written the text.
RENDER_PAGES = """
import asyncio, sys
from docsfy import renderer, storage
name, owner = sys.argv[1:]
plan = {"project_name": name, "navigation": [{"group": "Guide", "pages": [{"slug": "start", "title": "Start"}]}]}
folder = storage.get_project_site_dir(name, "claude", "opus", owner)
renderer.render_site(plan, {"start": f"# Start\\n\\nWritten for {owner}."}, folder)
asyncio.run(storage.update_project_status(name, "claude", "opus", "ready", owner=owner))
"""


def bearer(url: str, token: str) -> httpx.Client:
    return httpx.Client(base_url=url, headers={"authorization": f"Bearer {token}"}, timeout=60)


def at_home(site: Site) -> dict[str, str]:
    """With no bytecode, each start would compile all that the product imports again."""
    return {"HOME": str(site.folder), "PYTHONDONTWRITEBYTECODE": ""}


def migration(site: Site, dialect: str, programs: Path) -> Reader:
    """A reader at the dialect's steps for migrating, who has the product's commands."""
    reader = Reader(site, "dialects.md", dialect)
    # test_dialect_docs.py runs the walk-through.
    del reader.unread[:2]
    reader.env["PATH"] += f"{os.pathsep}{programs}"
    return reader


def start_sealed(site: Site, port: int, *command: str | Path, **env: str) -> Process:
    return site.start([ROOT / "e2e/sealed.sh", str(port), *command], port, at_home(site) | env)


def start_snippbot(site: Site) -> Process:
    port = free_port()
    return start_sealed(site, port, SNIPPBOT / "snippbot", "start", "--host", "127.0.0.1", "--port", str(port))


def snippbot_key(site: Site, name: str) -> str:
    command: list[str | Path] = [SNIPPBOT / "snippbot", "auth", "create-key", "--name", name]
    printed = subprocess.check_output(command, env=os.environ | at_home(site), text=True)
    return next(word for word in printed.split() if word.startswith("snip_"))


class Docsfy:
    def __init__(self, site: Site) -> None:
        self.site, self.port = site, free_port()
        self.env = {"ADMIN_KEY": ADMIN_KEY, "DATA_DIR": str(site.folder / "docsfy"), "PORT": str(self.port)}
        (site.folder / "docsfy").mkdir()
        self.start()
        self.url = self.server.url
        self.admin = bearer(self.url, ADMIN_KEY)

    def start(self) -> None:
        command = ["sh", "-c", f'{NO_AI} & exec "$0"', str(DOCSFY / "docsfy-server")]
        self.server = start_sealed(self.site, self.port, *command, **self.env)

    def sql(self, statement: str, *values: str) -> list[tuple[Any, ...]]:
        with closing(sqlite3.connect(self.site.folder / "docsfy/docsfy.db", 60)) as database, database:
            return database.execute(statement, values).fetchall()

    def role_of(self, name: str) -> str | None:
        return dict(self.sql("SELECT username, role FROM users")).get(name)

    def start_generating(self, client: httpx.Client, project: str) -> None:
        body = {"repo_url": f"https://git.invalid/team/{project}.git", "ai_provider": "claude", "ai_model": "opus"}
        answer = client.post("/api/generate", json=body)
        assert answer.status_code == 202, answer.text

    def generate(self, client: httpx.Client, project: str) -> None:
        """docsfy records the project and its owner, and then fails for want of an AI."""
        self.start_generating(client, project)
        busy = "SELECT 1 FROM projects WHERE name = ? AND status = 'generating'"
        eventually("the generation to end", lambda: not self.sql(busy, project))

    def render_pages(self, project: str, owner: str) -> None:
        command: list[str | Path] = [DOCSFY / "python", "-c", RENDER_PAGES, project, owner]
        subprocess.run(command, env={**os.environ, **self.env}, cwd=self.site.folder, check=True)


def docsfy_cli(site: Site, url: str, key: str, *arguments: str) -> subprocess.CompletedProcess[str]:
    config = site.folder / ".config/docsfy/config.toml"
    config.parent.mkdir(parents=True, exist_ok=True)
    config.write_text(f'[default]\nserver = "test"\n\n[servers.test]\nurl = "{url}"\n')
    command = [str(DOCSFY / "docsfy"), "--password", key, *arguments]
    env = os.environ | at_home(site)
    return subprocess.run(command, cwd=site.folder, env=env, capture_output=True, text=True, timeout=60, check=False)


def add_docsfy_user(admin: httpx.Client, name: str, role: str = "user") -> str:
    answer = admin.post("/api/admin/users", json={"username": name, "role": role})
    assert answer.status_code == 200, answer.text
    return str(answer.json()["api_key"])


def share(admin: httpx.Client, project: str, owner: str, name: str) -> None:
    answer = admin.post(f"/api/admin/projects/{project}/access", json={"username": name, "owner": owner})
    assert answer.status_code == 200, answer.text


def projects(client: httpx.Client) -> set[str]:
    """Those that the caller sees, as owner/name."""
    answer = client.get("/api/projects")
    assert answer.status_code == 200, answer.text
    return {f"{project['owner']}/{project['name']}" for project in answer.json()["projects"]}
