"""Doorlatch as a user other than root: on a read-only file system, and on the ports below 1024."""

import pytest

from conftest import BINARY, ROOT
from deployed import assert_guards, role_seen, start_unit
from machine import as_user, new_machine

NOBODY = as_user("nobody", "nogroup")
DOORLATCH = ["doorlatch", "--data-dir", "/srv/data"]


@pytest.fixture
def machine(tmp_path):
    with new_machine(tmp_path) as machine:
        machine.write("/usr/local/bin/doorlatch", BINARY.read_bytes(), "755")
        machine.run("install", "-d", "-m", "700", "-o", "nobody", "/srv/data")
        yield machine


def serve(port):
    return [*DOORLATCH, "serve", "--upstream", "3000", "--listen", str(port)]


def test_it_needs_to_write_only_to_its_data_folder(machine):
    machine.make_read_only(but="/srv/data")
    for folder in ["/tmp", "/var/tmp"]:
        assert "Read-only file system" in machine.attempt(*NOBODY, "touch", f"{folder}/probe").stderr
    server, client = machine.start(*NOBODY, *serve(8480)), machine.client(8480)
    assert server.status()["Uid"] == ["65534"] * 4 and int(server.status()["CapPrm"][0], 16) == 0
    key = assert_guards(machine.app(3000), server, client)
    second_key = machine.run(*NOBODY, *DOORLATCH, "key", "create", "second", "--role", "operator").strip()
    assert role_seen(client, second_key) == "operator"
    machine.run(*NOBODY, *DOORLATCH, "backup", "/srv/data/doorlatch.backup")
    server.stop()
    assert "ERROR" not in server.log() and "Read-only" not in server.log()

    restored = ["--data-dir", "/srv/data/restored"]
    machine.run(*NOBODY, "doorlatch", "restore", "/srv/data/doorlatch.backup", *restored)
    machine.run(*NOBODY, "install", "-m", "600", "/srv/data/secret", "/srv/data/restored/")
    machine.start(*NOBODY, "doorlatch", "serve", "--upstream", "3000", *restored)
    assert role_seen(client, key) == "viewer"


def test_a_data_folder_that_is_read_only_too_is_named(machine):
    machine.make_read_only(but="/srv/data")
    refused = machine.attempt(*NOBODY, "doorlatch", "serve", "--demo")
    assert refused.returncode == 1 and "doorlatch-data" in refused.stderr and "Read-only" in refused.stderr


@pytest.mark.parametrize("port", [80, 443])
def test_a_low_port_is_refused_with_the_cure(machine, port):
    refused = machine.attempt(*NOBODY, *serve(port))
    assert refused.returncode == 1, refused.stderr
    for words in [f":{port}", "cap_net_bind_service", "--listen"]:
        assert words in refused.stderr


@pytest.mark.parametrize("port", [80, 443])
def test_setcap_opens_a_low_port(machine, port):
    machine.run("setcap", "cap_net_bind_service=+ep", "/usr/local/bin/doorlatch")
    # As a login shell would run it. A process that may gain no privileges gains none from a file.
    server = machine.start("setpriv", "--reuid=nobody", "--regid=nogroup", "--clear-groups", *serve(port))
    assert server.status()["Uid"] == ["65534"] * 4
    assert_guards(machine.app(3000), server, machine.client(port))


def test_the_units_capability_opens_a_low_port(machine):
    machine.run("useradd", "--system", "--user-group", "doorlatch")
    machine.write("/etc/doorlatch/doorlatch.toml", b'upstream = "3000"\nlisten = "443"\n')
    machine.write("/tmp/doorlatch.service", (ROOT / "deploy/doorlatch.service").read_bytes())
    server = start_unit(machine, "/tmp/doorlatch.service")
    assert "0" not in server.status()["Uid"]
    assert_guards(machine.app(3000), server, machine.client(443))
