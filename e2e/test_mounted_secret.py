"""A server secret that is a mount of its own, as a container's often is. No file can be moved over one."""

import subprocess

from conftest import BINARY


def test_it_is_rotated_only_to_a_secret_that_is_given(site):
    site.add_user("ann", "owner")
    data, mounted = site.folder / "doorlatch-data", site.folder / "mounted"
    mounted.write_text(old := (data / "secret").read_text())
    (site.folder / "new").write_text("7f" * 32)

    def rotate(*flags):
        script = 'mount --bind mounted doorlatch-data/secret && exec "$@"'
        command = [
            "unshare",
            "--map-root-user",
            "--mount",
            "sh",
            "-c",
            script,
            "sh",
            BINARY,
            "secret",
            "rotate",
            *flags,
        ]
        return subprocess.run(command, cwd=site.folder, capture_output=True, text=True, check=False)

    refused = rotate()
    assert refused.returncode == 1 and "Nothing was changed" in refused.stderr, refused.stderr
    assert "secret.rotate" not in site.cli("audit")
    assert "is its only copy" in rotate("--new-secret-file", "new").stderr
    assert (mounted.read_text(), list(data.glob("secret.*"))) == (old, [])
    site.env["DOORLATCH_SECRET_FILE"] = "new"
    assert "ann" in site.cli("user", "list")
