"""The released `docsfy` command line, unchanged, against the docsfy dialect."""

import json
import subprocess
from dataclasses import dataclass, replace

import pytest

from conftest import Site
from sealed_products import ADMIN_KEY, docsfy_cli


@dataclass(frozen=True)
class Docsfy:
    site: Site
    url: str
    key: str

    def run(self, *args: str) -> subprocess.CompletedProcess[str]:
        return docsfy_cli(self.site, self.url, self.key, *args)

    def users(self, *args: str) -> str:
        done = self.run("admin", "users", *args)
        assert done.returncode == 0, done.stderr
        return done.stdout

    def refusal(self, *args: str) -> str:
        done = self.run("admin", "users", *args)
        assert done.returncode == 1, done.stdout
        return done.stderr.strip()

    def create(self, name: str, role: str) -> "Docsfy":
        return replace(self, key=json.loads(self.users("create", name, "--role", role, "--json"))["api_key"])


@pytest.fixture
def admin(site: Site) -> Docsfy:
    site.env |= {"ADMIN_KEY": ADMIN_KEY, "DOORLATCH_DIALECT": "docsfy"}
    return Docsfy(site, site.serve("--demo").url, ADMIN_KEY)


def test_users_are_created_listed_and_deleted(admin: Docsfy) -> None:
    assert admin.users("list") == "No users found.\n"
    assert admin.users("create", "bob").startswith("User created: bob\nRole: user\nAPI Key: docsfy_")
    ada = admin.create("ada", "admin")
    rows = [line.split()[:2] for line in ada.users("list").splitlines()]
    assert rows[-2:] == [["ada", "admin"], ["bob", "user"]]

    assert admin.users("delete", "ada", "--yes") == "Deleted user 'ada'.\n"
    assert ada.refusal("list") == "Error (401): Unauthorized"
    assert [user["username"] for user in json.loads(admin.users("list", "--json"))] == ["bob"]


def test_a_rotated_key_replaces_the_old_one(admin: Docsfy) -> None:
    first = admin.create("ada", "admin")
    second = replace(first, key=json.loads(admin.users("rotate-key", "ada", "--json"))["new_api_key"])
    assert first.refusal("list") == "Error (401): Unauthorized"

    third = replace(first, key="a-key-that-ada-chose")
    assert f"New API Key: {third.key}\n" in second.users("rotate-key", "ada", "--new-key", third.key)
    assert second.refusal("list") == "Error (401): Unauthorized"
    assert "ada" in third.users("list")


def test_refusals_reach_the_user_in_docsfys_words(admin: Docsfy) -> None:
    assert admin.create("eve", "viewer").refusal("list") == "Error (403): Admin access required"
    assert admin.refusal("create", "admin") == "Error (400): Username 'admin' is reserved"
    assert admin.refusal("delete", "nobody", "--yes") == "Error (404): User 'nobody' not found"
    too_short = "Error (400): API key must be at least 16 characters long"
    assert admin.refusal("rotate-key", "eve", "--new-key", "short") == too_short
