"""One Doorlatch with https and tool rules, before the server of each SDK. People sign in on a host of its own."""

import json
from typing import Any

import tomli_w

from conftest import Site, free_port
from gateway import PEOPLE
from mcp_gate.peers import DOMAIN, TOOL_RULES, Peers


class Gate:
    """It takes 20 registrations from one address in ten minutes, and the tests that share it make 15."""

    def __init__(self, site: Site, peers: Peers) -> None:
        self.site, self.port = site, free_port()
        self.home = self.url("home", "")
        config = {
            "public_url": self.home,
            "cookie": {"domain": DOMAIN},
            "tls": {"cert": str(peers.cert), "key": str(peers.key)},
            "log": {"format": "json"},
            "oauth": {"private_document_hosts": ["localhost"], "ca_file": str(peers.cert)},
            "route": [
                {"name": sdk, "host": f"{sdk}.{DOMAIN}", "upstream": server.url, "mcp": "/mcp", "tool": TOOL_RULES}
                for sdk, server in peers.servers.items()
            ],
        }
        (site.folder / "doorlatch.toml").write_text(tomli_w.dumps(config))
        site.env["DOORLATCH_CONFIG"] = "doorlatch.toml"
        for name, role in PEOPLE.items():
            site.add_user(name, role)
        self.server = site.serve(port=self.port)

    def url(self, name: str, target: str = "/mcp") -> str:
        return f"https://{name}.{DOMAIN}:{self.port}{target}"

    def logged_calls(self) -> list[dict[str, Any]]:
        whole_lines = self.server.log().split("\n")[:-1]
        entries = (json.loads(line) for line in whole_lines if '"tool call"' in line)
        return [entry.get("fields", entry) for entry in entries]
