"""Runs what the Dockerfile and deploy/compose.yaml describe, on a throwaway machine instead of in Docker."""

import json
import re
import shlex
import subprocess
from urllib.parse import urlsplit

import pytest

from conftest import BINARY, ROOT, eventually
from deployed import assert_guards, role_seen
from front_proxy import FROM_CONDA
from machine import as_user, new_machine

COMPOSE = (ROOT / "deploy/compose.yaml").read_text()
LAST_STAGE = re.findall(r"^([A-Z]+) (.*)$", (ROOT / "Dockerfile").read_text().rpartition("\nFROM ")[2], re.MULTILINE)
IMAGE = dict(LAST_STAGE)


def services(compose):
    """As Compose itself reads the file, which it does with no engine."""
    command = [FROM_CONDA / "docker-compose", "--project-directory", ROOT / "deploy", "--file", "-"]
    done = subprocess.run([*command, "config", "--format", "json"], input=compose, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    return json.loads(done.stdout)["services"]


class Container:
    """Has the image's user, files and variables, and the service's restrictions."""

    def __init__(self, machine, service):
        self.machine, self.service = machine, service
        for script in [argument for instruction, argument in LAST_STAGE if instruction == "RUN"]:
            machine.sh(script)
        [folder] = re.findall(r"target/release/doorlatch (\S+)", "\n".join(argument for _, argument in LAST_STAGE))
        machine.write(f"{folder}doorlatch", BINARY.read_bytes(), "755")
        self.env = dict(pair.split("=", 1) for pair in shlex.split(IMAGE["ENV"])) | service["environment"]

        upstream = urlsplit(self.env["DOORLATCH_UPSTREAM"])
        machine.write("/etc/hosts", f"127.0.0.1 localhost {upstream.hostname}\n".encode())
        self.app = machine.app(upstream.port)

        assert service["read_only"] and "tmpfs" not in service
        [volume] = service["volumes"]
        machine.make_read_only(but=volume["target"])
        assert (service["cap_drop"], service["security_opt"]) == (["ALL"], ["no-new-privileges:true"])
        self.user = as_user(service["user"], machine.run("id", "-g", service["user"]).strip())

    def start(self):
        entrypoint = self.service["entrypoint"] or json.loads(IMAGE["ENTRYPOINT"])
        command = self.service["command"] or json.loads(IMAGE["CMD"])
        return self.machine.start(*self.user, *entrypoint, *command, env=self.env)

    def exec(self, *command):
        return self.machine.attempt(*self.user, *command, env=self.env)

    def health(self):
        return self.exec(*self.service["healthcheck"]["test"][1:]).returncode


@pytest.fixture
def machine(tmp_path):
    with new_machine(tmp_path) as machine:
        yield machine


def test_the_compose_file_agrees_with_the_dockerfile_and_publishes_only_doorlatch():
    others = services(COMPOSE)
    service = others.pop("doorlatch")
    assert service["build"] == {"context": str(ROOT), "dockerfile": "Dockerfile"} and "image" not in service
    assert service["user"] == IMAGE["USER"] != "0"
    assert [volume["target"] for volume in service["volumes"]] == [IMAGE["VOLUME"]]
    assert service["healthcheck"]["test"] == ["CMD", *json.loads(IMAGE["HEALTHCHECK"].partition(" CMD ")[2])]
    assert [(port["host_ip"], port["target"]) for port in service["ports"]] == [("127.0.0.1", int(IMAGE["EXPOSE"]))]
    upstream = urlsplit(service["environment"]["DOORLATCH_UPSTREAM"])
    assert str(upstream.port) in others[upstream.hostname]["command"]
    assert not any("ports" in other for other in others.values())


def test_the_build_gets_every_tracked_file():
    """Git reads these patterns much as Docker does, and where it differs it leaves out more."""
    command = ["git", "ls-files", "--cached", "--ignored", "--exclude-from=.dockerignore"]
    assert subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True).stdout == ""


def test_the_service_guards_its_app_and_is_healthy_only_while_it_runs(machine):
    container = Container(machine, services(COMPOSE)["doorlatch"])
    assert container.health() == 1
    server, client = container.start(), machine.client(int(IMAGE["EXPOSE"]))
    assert container.health() == 0
    key = assert_guards(container.app, server, client)
    assert "olga" in container.exec("doorlatch", "user", "list").stdout
    assert container.exec("doorlatch", "backup", "/data/doorlatch.backup").returncode == 0
    assert machine.exists("/data/doorlatch.backup")
    server.stop()
    assert container.health() == 1
    container.start()
    assert role_seen(client, key) == "viewer"


def test_the_lines_for_https_send_both_ports_to_one_that_waits_for_a_certificate(machine):
    service = services(re.sub(r"^( +)#(?=\S)", r"\1", COMPOSE, flags=re.MULTILINE))["doorlatch"]
    port = int(IMAGE["EXPOSE"])
    assert {("443", port), ("80", port)} <= {(port["published"], port["target"]) for port in service["ports"]}
    # Nothing listens there, so no certificate is issued.
    service["environment"]["DOORLATCH_ACME_DIRECTORY"] = "https://127.0.0.1:9/directory"
    container, domain = Container(machine, service), service["environment"]["DOORLATCH_DOMAIN"]
    server = container.start()
    answer = machine.client(port).get("/page", headers={"host": domain})
    assert answer.status_code == 503 and "no certificate yet" in answer.text
    assert container.health() == 1
    eventually("the setup link", lambda: f"https://{domain}/_latch/setup" in server.log(), 10)
    assert container.app.seen == []
