"""A throwaway copy of this machine, in which a test may install packages, add users and take any port."""

import contextlib
import itertools
import os
import shlex
import subprocess
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import httpx

from conftest import ROOT, eventually
from echo_app import EchoApp

SUDO = [] if os.geteuid() == 0 else ["sudo"]
# A fresh Debian's. It has neither cargo nor the tests' Python.
PATH = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"


def as_user(user: str, group: str, *capabilities: str) -> list[str]:
    """Put before a command, this runs it as that user, with those capabilities and no way to gain others."""
    kept = ",".join(["-all", *(f"+{name}" for name in capabilities)])
    sets = [f"--{name}={kept}" for name in ["inh-caps", "ambient-caps", "bounding-set"]]
    return ["setpriv", f"--reuid={user}", f"--regid={group}", "--clear-groups", "--no-new-privs", *sets]


class Machine:
    def __init__(self, folder: Path, first_process: str, cleanup: contextlib.ExitStack) -> None:
        self._folder = folder
        self._enter = [*SUDO, "nsenter", f"--target={first_process}", "--net", "--pid"]
        self._cleanup = cleanup
        self._numbers = itertools.count()
        self._children: list[subprocess.Popen[bytes]] = []

    def _inside(self, command: Sequence[str], env: Mapping[str, str] | None) -> list[str]:
        variables = {"PATH": PATH, "LANG": "C.UTF-8", **(env or {})}
        return [*self._enter, "--mount", "env", "-i", *(f"{k}={v}" for k, v in variables.items()), *command]

    def attempt(self, *command: str, env: Mapping[str, str] | None = None) -> subprocess.CompletedProcess[str]:
        return subprocess.run(self._inside(command, env), input="", capture_output=True, text=True, timeout=120)

    def run(self, *command: str, env: Mapping[str, str] | None = None) -> str:
        done = self.attempt(*command, env=env)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    def sh(self, script: str) -> str:
        return self.run("sh", "-ec", script)

    def exists(self, path: str) -> bool:
        return self.attempt("stat", path).returncode == 0

    def write(self, path: str, content: bytes, mode: str = "644") -> None:
        subprocess.run(self._inside(["install", "-D", "-m", mode, "/dev/stdin", path], None), input=content, check=True)

    def make_read_only(self, but: str) -> None:
        self.run("mount", "--bind", but, but)
        self.sh('for place in / /tmp /run /dev; do mount -o remount,bind,ro "$place"; done')
        assert self.run("findmnt", "--list", "--noheadings", "-O", "rw", "-o", "TARGET").split() == ["/proc", but]

    def start(self, *command: str, env: Mapping[str, str] | None = None) -> "Server":
        log = self._folder / f"{next(self._numbers)}.log"
        with log.open("wb") as output:
            announced = self._inside(["sh", "-c", 'echo $$; exec "$@"', "sh", *command], env)
            child = subprocess.Popen(announced, stdin=subprocess.DEVNULL, stdout=output, stderr=output)
        self._children.append(child)
        server = Server(self, child, log)
        eventually("Doorlatch to start", lambda: "listening on" in server.log() or child.poll() is not None)
        assert child.poll() is None, f"{shlex.join(command)}\n{server.log()}"
        return server

    def _relay(self, listen: str, connect: str) -> None:
        """This socat is in the machine's network but sees the test's files, so a socket file joins the two."""
        self._children.append(subprocess.Popen([*self._enter, "socat", listen, connect], stdin=subprocess.DEVNULL))

    def client(self, port: int, host: str = "localhost") -> httpx.Client:
        door = self._folder / f"{next(self._numbers)}.sock"
        self._relay(f"UNIX-LISTEN:{door},fork,mode=666", f"TCP:127.0.0.1:{port}")
        eventually("the way into the machine", door.exists)
        client = httpx.Client(
            base_url=f"http://{host}:{port}", transport=httpx.HTTPTransport(uds=str(door)), timeout=60
        )
        return self._cleanup.enter_context(client)

    def app(self, port: int) -> EchoApp:
        """An echo app that answers at this port of the machine's loopback."""
        app, door = EchoApp(), self._folder / f"{next(self._numbers)}.sock"
        self._cleanup.callback(app.shutdown)
        outside = subprocess.Popen(["socat", f"UNIX-LISTEN:{door},fork", f"TCP:127.0.0.1:{app.server_port}"])
        self._cleanup.callback(outside.wait)
        self._cleanup.callback(outside.terminate)
        self._relay(f"TCP-LISTEN:{port},bind=127.0.0.1,fork", f"UNIX:{door}")
        eventually("the app", lambda: door.exists() and self.run("ss", "-Hltn", f"sport = {port}"))
        return app

    def wait_for_children(self) -> None:
        for child in self._children:
            child.wait(30)


class Server:
    def __init__(self, machine: Machine, child: subprocess.Popen[bytes], log: Path) -> None:
        self._machine, self._child, self._log = machine, child, log

    def log(self) -> str:
        return self._log.read_text(errors="replace")

    @property
    def id(self) -> str:
        """Its process id inside the machine."""
        return self.log().partition("\n")[0]

    def status(self) -> dict[str, list[str]]:
        """What the kernel says about the process, such as its `Uid` and its capabilities."""
        lines = self._machine.run("cat", f"/proc/{self.id}/status").splitlines()
        return {name: values.split() for name, _, values in (line.partition(":") for line in lines)}

    def stop(self) -> None:
        self._machine.sh(f"kill {self.id}")
        assert self._child.wait(30) == 0, self.log()


@contextlib.contextmanager
def new_machine(folder: Path) -> Iterator[Machine]:
    (folder / "scratch").mkdir()
    command = [*SUDO, str(ROOT / "e2e/machine.sh"), str(folder / "scratch")]
    with contextlib.ExitStack() as cleanup:
        first = cleanup.enter_context(subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE))
        assert first.stdin and first.stdout
        first_process = first.stdout.readline().decode().strip()
        assert first_process, "these tests need root or sudo, with namespaces and overlayfs"
        machine = Machine(folder, first_process, cleanup)
        cleanup.callback(machine.wait_for_children)
        cleanup.callback(first.stdin.close)
        yield machine
