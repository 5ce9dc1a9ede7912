"""What every way of installing Doorlatch must be able to do, and how to run a unit where no systemd runs."""

import re
import shlex

import httpx

from conftest import PASSWORD, eventually
from echo_app import EchoApp
from machine import Machine, Server, as_user


def assert_guards(app: EchoApp, server: Server, client: httpx.Client) -> str:
    """Goes from the setup link to the app, with a password and then with a key. Returns the key."""
    assert client.get("/stranger").status_code == 401
    code = re.compile(r"/setup\?code=(\w+)")
    eventually("the setup link", lambda: code.search(server.log()))
    olga = {"username": "olga", "password": PASSWORD}
    assert client.post("/_latch/api/setup", json={"code": code.findall(server.log())[0], **olga}).status_code == 201
    client.cookies.clear()

    csrf = {"x-csrf-token": client.post("/_latch/api/login", json=olga).json()["csrf_token"]}
    seen = client.get("/by-password", headers={"remote-user": "mallory"}).json()["headers"]
    assert (seen["remote-user"], seen["remote-role"]) == ("olga", "owner")
    key: str = client.post("/_latch/api/keys", json={"name": "ci", "role": "viewer"}, headers=csrf).json()["key"]
    client.cookies.clear()

    assert role_seen(client, key) == "viewer"
    assert client.post("/write", headers={"x-api-key": key}).status_code == 403
    assert app.seen == ["/by-password", "/by-key"]
    return key


def role_seen(client: httpx.Client, key: str) -> str:
    answer = client.get("/by-key", headers={"x-api-key": key})
    assert answer.status_code == 200, answer.text
    return str(answer.json()["headers"]["remote-role"])


def start_unit(machine: Machine, path: str) -> Server:
    """Runs ExecStart with the unit's user, variables, capabilities, umask and state folder, and nothing else."""
    lines = re.findall(r"^(\w+)=(.*)$", machine.run("cat", path), re.MULTILINE)
    unit = dict(lines)
    user, state = unit["User"], f"/var/lib/{unit['StateDirectory']}"
    machine.run("install", "-d", "-m", unit["StateDirectoryMode"], "-o", user, "-g", user, state)
    variables = [value for name, value in lines if name == "Environment"]
    capabilities = [name.removeprefix("CAP_").lower() for name in unit["AmbientCapabilities"].split()]
    with_umask = ["sh", "-c", f'umask {unit["UMask"]}; exec "$@"', "sh"]
    return machine.start(
        *as_user(user, user, *capabilities), *with_umask, "env", *variables, *shlex.split(unit["ExecStart"])
    )


def pretend_systemd_runs(machine: Machine) -> None:
    """From now on, `systemctl` only notes how it was called."""
    machine.run("mkdir", "-p", "/run/systemd/system")
    machine.run("rm", "-f", "/usr/sbin/policy-rc.d")
    machine.write("/usr/local/sbin/systemctl", b'#!/bin/sh\necho "$*" >>/run/systemctl-calls\n', "755")


def systemctl_calls(machine: Machine) -> list[str]:
    """Those about Doorlatch since the last look. Other packages' triggers make calls too."""
    calls = machine.sh("touch /run/systemctl-calls; cat /run/systemctl-calls; rm /run/systemctl-calls")
    return [call for call in calls.splitlines() if "doorlatch" in call]
