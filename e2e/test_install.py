"""Installs from a git URL and from the packaged crate, and builds a new crate against each.

Everything uses the dev profile and one target folder that starts as a copy of the checkout's, so that
dependencies are not compiled again.
"""

import os
import re
import shutil
import subprocess
import tarfile

import httpx
import pytest

from conftest import PASSWORD, ROOT, free_port, setup_link

NEW_CRATE = """
[package]
name = "notes"
edition = "2024"

[dependencies]
axum = {{ version = "0.8", default-features = false, features = ["ws"] }}
doorlatch = {{ {kind} = "{place}", default-features = false }}
serde = "1"
serde_json = "1"
tokio = "1"

[profile.dev.package.doorlatch]
opt-level = 0

{profiles}
"""


def run(*command, cwd, **env):
    done = subprocess.run(command, cwd=cwd, env=os.environ | env, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr[-5000:]
    return done.stdout


@pytest.fixture(scope="module")
def target(tmp_path_factory):
    target = tmp_path_factory.mktemp("target")
    ours = shutil.ignore_patterns("incremental", "examples", "*doorlatch*", "it-*", "*.o")
    shutil.copytree(ROOT / "target/debug", target / "debug", ignore=ours, symlinks=True)
    yield target
    shutil.rmtree(target)


@pytest.fixture(scope="module")
def cargo(target):
    return lambda *args, cwd: run("cargo", *args, cwd=cwd, CARGO_TARGET_DIR=str(target), CARGO_INCREMENTAL="0")


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """A commit of the tracked files as they are now, so that changes count before they are committed."""
    folder = tmp_path_factory.mktemp("repository")
    git = ["git", "-c", "user.name=test", "-c", "user.email=test@example.com", "-c", "commit.gpgsign=false"]
    for name in run(*git, "ls-files", "-z", cwd=ROOT).rstrip("\0").split("\0"):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, folder / name)
    for step in [["init"], ["add", "--force", "."], ["commit", "--message", "Test"]]:
        run(*git, *step, cwd=folder)
    return folder


@pytest.fixture(scope="module", params=["git", "path"])
def source(request, repository, cargo, target, tmp_path_factory):
    """How cargo is to find Doorlatch, and a folder with the same files."""
    if request.param == "git":
        return "git", repository.as_uri(), repository
    cargo("package", "--locked", "--no-verify", cwd=repository)
    folder = tmp_path_factory.mktemp("unpacked")
    with tarfile.open(next(target.glob("package/doorlatch-*.crate"))) as crate:
        crate.extractall(folder, filter="data")
    [unpacked] = folder.iterdir()
    return "path", str(unpacked), unpacked


def set_up(server):
    """Returns a client signed in as the first owner."""
    browser = httpx.Client(base_url=server.url, headers={"accept": "text/html"}, timeout=60)
    assert browser.get("/").status_code == 302
    link = setup_link(server)
    [script] = re.findall(r'<script src="([^"]+)"', browser.get(link).text)
    assert browser.get(script).headers["content-type"].startswith("text/javascript")
    setup = {"code": link.partition("=")[2], "username": "olga", "password": PASSWORD}
    assert browser.post("/_latch/api/setup", json=setup).status_code == 201
    return browser


def test_the_installed_binary_runs_from_another_folder(source, cargo, site):
    kind, place, _ = source
    cargo("install", "--debug", "--locked", f"--{kind}", place, "--root", "installed", cwd=site.folder)
    binary, port = site.folder / "installed/bin/doorlatch", free_port()
    server = site.start([binary, "serve", "--demo", "--listen", f"127.0.0.1:{port}"], port)
    assert "olga" in set_up(server).get("/").text
    assert "auth_request" in run(binary, "snippet", "nginx", cwd=site.folder)


def test_a_new_crate_builds_against_it_without_the_cli(source, cargo, target, site):
    kind, place, files = source
    profiles = "".join(re.findall(r"^\[profile\.dev[^[]*", (ROOT / "Cargo.toml").read_text(), re.MULTILINE))
    (site.folder / "Cargo.toml").write_text(NEW_CRATE.format(kind=kind, place=place, profiles=profiles))
    (site.folder / "src").mkdir()
    shutil.copy(files / "examples/notes.rs", site.folder / "src/main.rs")
    shutil.copy(files / "Cargo.lock", site.folder)
    cargo("build", cwd=site.folder)
    crates = {line.split()[0] for line in cargo("tree", "--prefix", "none", cwd=site.folder).splitlines()}
    assert "doorlatch" in crates and "clap" not in crates
    port = free_port()
    assert "<h1>Notes</h1>" in set_up(site.start([target / "debug/notes", f"127.0.0.1:{port}"], port)).get("/").text
