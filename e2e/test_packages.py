"""Makes the Debian package and the wheel with deploy/package, and installs each on a throwaway machine."""

import base64
import csv
import hashlib
import json
import os
import re
import shutil
import subprocess
import sys
import zipfile

import pytest
from packaging.metadata import Metadata
from packaging.utils import parse_wheel_filename

from conftest import BINARY, ROOT
from deployed import assert_guards, pretend_systemd_runs, role_seen, start_unit, systemctl_calls
from machine import as_user, new_machine

CONFIG = "/etc/doorlatch/doorlatch.toml"
UNIT = "/usr/lib/systemd/system/doorlatch.service"
ENABLED = "/etc/systemd/system/multi-user.target.wants/doorlatch.service"


def output(*command):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def package(out, *options, umask=0o022, **env):
    env = os.environ | {"SOURCE_DATE_EPOCH": "1700000000"} | env
    command = [sys.executable, ROOT / "deploy/package", "--fast", "--out", out, *options]
    return subprocess.run(command, cwd=out.parent, env=env, umask=umask, capture_output=True, text=True)


def newest_glibc():
    versions = re.findall(r"Name: GLIBC_(\d+)\.(\d+)", output("readelf", "--version-info", BINARY))
    return max((int(major), int(minor)) for major, minor in versions)


def script(path, text):
    path.parent.mkdir(exist_ok=True)
    path.write_text(f"#!/bin/sh\n{text}\n")
    path.chmod(0o755)


def install(machine, path):
    """Returns what dpkg and the package said."""
    # Indexing every manual page again takes seconds.
    machine.run("rm", "-f", "/var/lib/man-db/auto-update")
    # Slim container images tell dpkg to leave manuals out.
    return machine.sh(f"dpkg --path-include='*' --install {path} 2>&1")


@pytest.fixture(scope="module")
def packages(tmp_path_factory):
    out = tmp_path_factory.mktemp("packages") / "out"
    done = package(out, "--binary", BINARY)
    assert done.returncode == 0, done.stderr
    assert sorted(done.stdout.splitlines()) == sorted(map(str, out.iterdir()))
    return out


@pytest.fixture(scope="module")
def deb(packages):
    [deb] = packages.glob("*.deb")
    return deb


@pytest.fixture(scope="module")
def wheel(packages):
    [wheel] = packages.glob("*.whl")
    return wheel


@pytest.fixture
def machine(tmp_path):
    with new_machine(tmp_path) as machine:
        yield machine


@pytest.fixture(scope="module")
def installed(deb, tmp_path_factory):
    """For the tests that only look."""
    with new_machine(tmp_path_factory.mktemp("installed")) as machine:
        machine.write("/tmp/doorlatch.deb", deb.read_bytes())
        install(machine, "/tmp/doorlatch.deb")
        yield machine


def test_another_builder_gets_the_same_bytes_from_what_cargo_built(packages, tmp_path):
    """The cargo here is a stand-in, because a release build takes minutes."""
    built = shutil.copy(BINARY, tmp_path / "another-name")
    messages = [{"executable": None}, {"executable": str(built)}, {"reason": "build-finished"}]
    says = "".join(f"echo '{json.dumps(message)}'\n" for message in messages)
    script(tmp_path / "bin/cargo", f'echo "$PWD $*" >{tmp_path}/called\n{says}')
    done = package(tmp_path / "out", umask=0o077, TZ="Asia/Tokyo", PATH=f"{tmp_path}/bin:{os.environ['PATH']}")
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "called").read_text().startswith(f"{ROOT} build --release --locked")

    def digests(folder):
        return {path.name: hashlib.sha256(path.read_bytes()).hexdigest() for path in folder.iterdir()}

    assert digests(tmp_path / "out") == digests(packages)


def test_a_machine_without_dpkg_gets_the_wheel(wheel, tmp_path):
    refused = package(tmp_path / "out", "--binary", BINARY, "--only", "deb", PATH=str(tmp_path))
    assert refused.returncode == 1 and "--only wheel" in refused.stderr
    done = package(tmp_path / "out", "--binary", BINARY, PATH=str(tmp_path))
    assert done.returncode == 0 and "only the wheel" in done.stderr
    assert [path.name for path in (tmp_path / "out").iterdir()] == [wheel.name]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ([], "cargo is not on PATH"),
        (["--binary", "missing"], "No such file"),
        (["--binary", ROOT / "README.md"], "is not a Linux program"),
        (["--binary", "cut"], "damaged or cut short"),
        (["--binary", "/usr/bin/curl"], "needs libcurl.so.4"),
        (["--binary", "/bin/true"], "is not Doorlatch"),
    ],
)
def test_what_cannot_be_packed_is_refused_with_a_reason(options, message, tmp_path):
    with BINARY.open("rb") as binary:
        (tmp_path / "cut").write_bytes(binary.read(4096))
    done = package(tmp_path / "out", "--only", "wheel", *options, PATH=str(tmp_path))
    assert (done.returncode, done.stderr[:7]) == (1, "error: ") and message in done.stderr, done.stderr
    assert not (tmp_path / "out").exists()


def test_the_deb_says_what_it_needs_and_holds(deb, installed):
    depends = output("dpkg-deb", "--field", deb, "Depends").strip().split(", ")
    assert {"ca-certificates", "libgcc-s1", "libc6 (>= {}.{})".format(*newest_glibc())} <= set(depends)
    assert installed.run("doorlatch", "--version").split()[1] == output("dpkg-deb", "--field", deb, "Version").strip()
    entries = [line.split() for line in output("dpkg-deb", "--contents", deb).splitlines()]
    assert {entry[1] for entry in entries} == {"root/root"}
    checked = installed.sh("cd /; md5sum --check /var/lib/dpkg/info/doorlatch.md5sums").splitlines()
    files = {entry[-1].removeprefix("./") for entry in entries if entry[0].startswith("-")}
    assert {line.removesuffix(": OK") for line in checked} == files - {CONFIG[1:]}
    assert (ROOT / "LICENSE-MIT").read_text() in installed.run("cat", "/usr/share/doc/doorlatch/copyright")
    modes = installed.run("stat", "--format=%a %U:%G", CONFIG, "/var/lib/doorlatch").splitlines()
    assert modes == ["640 root:doorlatch", "700 doorlatch:doorlatch"]
    assert installed.run("getent", "passwd", "doorlatch").endswith(":/var/lib/doorlatch:/usr/sbin/nologin\n")


def test_systemd_accepts_the_unit_and_has_not_enabled_it(installed):
    verified = installed.attempt("systemd-analyze", "verify", UNIT)
    assert (verified.returncode, "doorlatch" in verified.stdout + verified.stderr) == (0, False), verified.stderr
    assert installed.attempt("systemctl", "is-enabled", "doorlatch").stdout == "disabled\n"


def test_each_shell_finds_its_completions(installed):
    bash = """. /usr/share/bash-completion/bash_completion; _completion_loader doorlatch
        COMP_WORDS=(doorlatch key rot) COMP_CWORD=2
        $(complete -p doorlatch | grep -oP '(?<=-F )\\S+') doorlatch rot key; echo "${COMPREPLY[@]}" """
    assert installed.run("bash", "-c", bash) == "rotate\n"
    fish = installed.run("fish", "-c", "complete --do-complete 'doorlatch key rot'", env={"HOME": "/tmp"})
    assert fish.startswith("rotate\t")
    # zsh completes only on a terminal, so this stops at loading the function that it would call.
    zsh = "autoload compinit; compinit -D; autoload +X $_comps[doorlatch]; functions $_comps[doorlatch]"
    assert "rotate" in installed.run("zsh", "-fc", zsh)


def test_the_manual_page_has_every_command_and_option(installed):
    narrow = installed.attempt("man", "--warnings", "doorlatch", env={"MANWIDTH": "80"})
    assert (narrow.returncode, narrow.stderr) == (0, "")
    page = installed.run("man", "doorlatch", env={"MANWIDTH": "500"})
    top, *parts = re.split(r"^   (doorlatch .*)\n", page, flags=re.MULTILINE)
    sections = dict(zip(parts[::2], parts[1::2], strict=True))
    # The completions list the commands and options too, and the page is not made from them.
    bash = installed.run("doorlatch", "completions", "bash")
    cases = re.findall(r'^ +doorlatch__(\w+)\)\n +opts="(.*)"', bash.replace("__subcmd__", "__"), re.MULTILINE)
    options = {name.replace("__", " "): re.findall(r"--[\w-]+", words) for name, words in cases if "help" not in name}
    by_words = {name.removeprefix("doorlatch ").replace("-", " "): text for name, text in sections.items()}
    assert by_words.keys() == options.keys() and "key create" in options
    for name, flags in options.items():
        assert [flag for flag in flags if flag not in top + by_words[name]] == [], name
    assert "Create a key and print it, once" in sections["doorlatch key create"]


def test_the_deb_guards_an_app_and_keeps_its_data_through_upgrade_remove_and_purge(deb, machine):
    machine.write("/tmp/first.deb", deb.read_bytes())
    install(machine, "/tmp/first.deb")
    machine.run("sed", "-i", "s/^#upstream/upstream/", CONFIG)
    edited = machine.run("cat", CONFIG)
    machine.run("systemctl", "enable", "doorlatch")
    app, server, client = machine.app(3000), start_unit(machine, UNIT), machine.client(8480)
    key = assert_guards(app, server, client)
    assert machine.run("readlink", f"/proc/{server.id}/exe") == "/usr/bin/doorlatch\n"
    assert server.status()["Uid"][0] == machine.run("id", "-u", "doorlatch").strip()
    create = ["doorlatch", "--config", CONFIG, "key", "create", "beside", "--role", "operator"]
    assert role_seen(client, machine.run("runuser", "-u", "doorlatch", "--", *create).strip()) == "operator"

    machine.sh("""cd /tmp; dpkg-deb --raw-extract first.deb next
        sed -i 's/^Version: .*/&+1/' next/DEBIAN/control; dpkg-deb -Znone --build next next.deb""")
    pretend_systemd_runs(machine)
    install(machine, "/tmp/next.deb")
    assert systemctl_calls(machine) == ["try-restart doorlatch.service"]
    assert machine.run("cat", CONFIG) == edited
    assert machine.run("stat", "--format=%a %G", CONFIG) == "640 doorlatch\n"
    server.stop()
    server = start_unit(machine, UNIT)
    assert role_seen(client, key) == "viewer"

    machine.run("dpkg", "--remove", "doorlatch")
    assert systemctl_calls(machine) == ["stop doorlatch.service"]
    server.stop()
    assert not machine.exists("/usr/bin/doorlatch") and machine.run("cat", CONFIG) == edited
    assert machine.exists(ENABLED)
    assert "kept in /var/lib/doorlatch" in machine.run("dpkg", "--purge", "doorlatch")
    assert not machine.exists("/etc/doorlatch") and not machine.exists(ENABLED)

    install(machine, "/tmp/next.deb")
    assert systemctl_calls(machine) == [], "a service with no app was started"
    machine.run("sed", "-i", "s/^#upstream/upstream/", CONFIG)
    start_unit(machine, UNIT)
    assert role_seen(client, key) == "viewer"


def test_a_deb_that_was_never_used_is_purged_without_systemd(deb, machine):
    machine.write("/tmp/doorlatch.deb", deb.read_bytes())
    machine.write("/usr/local/bin/doorlatch", b"", "755")
    assert "/usr/local/bin/doorlatch is used in place" in install(machine, "/tmp/doorlatch.deb")
    assert "kept" not in machine.run("dpkg", "--purge", "doorlatch")
    assert not any(map(machine.exists, ["/etc/doorlatch", "/var/lib/doorlatch", "/usr/bin/doorlatch", UNIT]))


def test_the_configs_lines_for_https_take_both_ports(deb, machine):
    machine.write("/tmp/doorlatch.deb", deb.read_bytes())
    install(machine, "/tmp/doorlatch.deb")
    machine.run("sed", "-i", r"s/^#\(\w\)/\1/", CONFIG)
    # Nothing listens there, so no certificate is issued.
    machine.sh(f"""echo 'acme.directory = "https://127.0.0.1:9/directory"' >>{CONFIG}""")
    start_unit(machine, UNIT)
    answer = machine.client(80).get("/page", headers={"host": "app.example.com"})
    assert answer.status_code == 503 and "no certificate yet" in answer.text
    assert "doorlatch" in machine.run("ss", "-Hltnp", "sport = 443")


def documented(words):
    """The commands of docs/install.md that have these words."""
    blocks = re.findall(r"```sh\n(.*?)```", (ROOT / "docs/install.md").read_text(), re.DOTALL)
    [steps] = [block for block in blocks if words in block]
    return steps


def test_a_server_that_was_started_by_hand_moves_to_the_packages_service(deb, machine):
    machine.write("/tmp/doorlatch.deb", deb.read_bytes())
    install(machine, "/tmp/doorlatch.deb")
    machine.write("/tmp/old/doorlatch.toml", b'upstream = "3000"\n')
    key = machine.sh("cd /tmp/old; doorlatch key create old --role operator").strip()
    steps = documented("sudo mv -T").replace(" cert.pem key.pem", "").splitlines()[2:]
    pretend_systemd_runs(machine)
    machine.sh("\n".join(['cd /tmp/old; sudo() { "$@"; }', *(step for step in steps if "sudo cp" not in step)]))
    assert systemctl_calls(machine) == ["enable --now doorlatch"]
    machine.app(3000)
    start_unit(machine, UNIT)
    assert role_seen(machine.client(8480), key) == "operator"


def test_the_unit_also_serves_the_documented_install_by_hand(machine):
    steps = documented("sudo cp deploy/doorlatch.service")
    machine.write("/tmp/home/.cargo/bin/doorlatch", BINARY.read_bytes(), "755")
    machine.write("/tmp/home/deploy/doorlatch.service", (ROOT / "deploy/doorlatch.service").read_bytes())
    pretend_systemd_runs(machine)
    machine.sh(f'export HOME=/tmp/home; cd; sudo() {{ "$@"; }}\n{steps}')
    assert systemctl_calls(machine) == ["enable --now doorlatch"]
    server = start_unit(machine, "/etc/systemd/system/doorlatch.service")
    assert_guards(machine.app(3000), server, machine.client(8480))


def test_the_wheel_describes_itself_truly(wheel):
    _, version, _, [tag] = parse_wheel_filename(wheel.name)
    assert tag.platform == "manylinux_{}_{}_{}".format(*newest_glibc(), os.uname().machine)
    info = f"doorlatch-{version}.dist-info"
    with zipfile.ZipFile(wheel) as archive:
        files = {name: archive.read(name) for name in archive.namelist()}
    assert f"Tag: {tag}\n" in files[f"{info}/WHEEL"].decode()
    metadata = Metadata.from_email(files[f"{info}/METADATA"], validate=True)
    assert (metadata.version, metadata.license_expression) == (version, "MIT OR Apache-2.0")
    licences = {name: files[f"{info}/licenses/{name}"] for name in metadata.license_files}
    assert licences == {path.name: path.read_bytes() for path in ROOT.glob("LICENSE-*")}
    record = {name: rest for name, *rest in csv.reader(files.pop(f"{info}/RECORD").decode().splitlines())}
    assert record.pop(f"{info}/RECORD") == ["", ""] and record.keys() == files.keys()
    for name, (digest, size) in record.items():
        assert base64.urlsafe_b64decode(digest.removeprefix("sha256=") + "=") == hashlib.sha256(files[name]).digest()
        assert int(size) == len(files[name])


def test_pipx_installs_the_wheel_with_no_rust_and_no_network(wheel, machine):
    machine.write(f"/tmp/{wheel.name}", wheel.read_bytes())
    machine.run("useradd", "--create-home", "--user-group", "newcomer")
    newcomer = [*as_user("newcomer", "newcomer"), "env", "--chdir=/home/newcomer", "HOME=/home/newcomer"]
    machine.sh("rm -f /usr/bin/cargo /usr/local/bin/cargo")
    assert machine.attempt(*newcomer, "sh", "-c", "command -v cargo").stdout == ""
    machine.run(*newcomer, "PIP_NO_INDEX=1", "pipx", "install", f"/tmp/{wheel.name}")
    binary = "/home/newcomer/.local/bin/doorlatch"
    server = machine.start(*newcomer, binary, "serve", "--upstream", "3000")
    assert_guards(machine.app(3000), server, machine.client(8480))
    server.stop()
    machine.run(*newcomer, "pipx", "uninstall", "doorlatch")
    assert not machine.exists(binary) and machine.exists("/home/newcomer/doorlatch-data/doorlatch.db")
