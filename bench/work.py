"""What Doorlatch does for one request, counted under valgrind. Unlike a rate, it hardly varies from run to run."""

import copy
import re
import shutil
import subprocess
from pathlib import Path

import report
import traffic
from h2load import Requests
from instance import Instance
from lab import Server

ALLOCATORS = r"(?:__libc_)?(?:malloc|calloc|realloc|posix_memalign)"


def profile_of(requests: Requests, server: Server, count: int, folder: Path) -> Path:
    """The first requests fill the cache and the pool, and are left out."""
    pid = server.process.pid
    requests.check_once(server)
    requests.run(server, f"-n{max(count // 10, requests.connections)}")
    subprocess.run(["callgrind_control", "--zero", str(pid)], check=True, capture_output=True)
    requests.run(server, f"-n{count}")
    subprocess.run(["callgrind_control", "--dump", str(pid)], check=True, capture_output=True)
    return max(folder.glob(f"callgrind.out.{pid}.*"), key=lambda path: int(path.suffix[1:]))


def calls_to(functions: str, profile: str) -> int:
    return sum(map(int, re.findall(rf"(?m)^cfn={functions}\ncalls=(\d+)", profile)))


def measure(instance: Instance, wanted: str, keep_in: Path | None) -> None:
    """`keep_in` gets each profile, for `callgrind_annotate`."""
    counted = copy.copy(instance)
    counted.launcher = ["valgrind", "--tool=callgrind", "--collect-systime=yes", "--compress-strings=no"]
    report.heading("For each request", "Instructions", "System calls", "Allocations")
    earlier = len(instance.lab.servers)
    for row in traffic.rows(counted):
        if not isinstance(row.load, Requests) or not re.search(wanted, row.name):
            continue
        is_slow = len(row.load.answer) > 100_000 or row.load.is_one_for_each_connection
        count = 256 if is_slow else 6400
        profile = profile_of(row.load, row.servers[traffic.OURS], count, instance.lab.folder)
        text = profile.read_text()
        instructions, system_calls = map(int, re.findall(r"(?m)^totals: (\d+) (\d+)", text)[0])
        # Reading the clock enters the kernel only under valgrind.
        system_calls -= calls_to("clock_gettime.*", text)
        report.row(
            row.name,
            f"{round(instructions / count, -2):,.0f}",
            f"{system_calls / count:.1f}",
            f"{calls_to(ALLOCATORS, text) / count:.0f}",
        )
        if keep_in:
            keep_in.mkdir(parents=True, exist_ok=True)
            shutil.copy(profile, keep_in / re.sub(r"\W+", "-", row.name.lower()))
    # Under valgrind even an idle server takes time from the measurements that follow.
    for server in instance.lab.servers[earlier:]:
        server.stop()
