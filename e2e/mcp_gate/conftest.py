"""The tests of this folder share their peers, and one gateway."""

from collections.abc import Iterator

import pytest

from conftest import new_site
from mcp_gate.gate import Gate
from mcp_gate.peers import Peers


@pytest.fixture(scope="package")
def shared_peers(tmp_path_factory: pytest.TempPathFactory) -> Iterator[Peers]:
    with new_site(tmp_path_factory.mktemp("peers")) as site:
        peers = Peers(site)
        yield peers
        peers.publisher.stop()
        peers.callbacks.stop()


@pytest.fixture
def peers(shared_peers: Peers) -> Peers:
    for server in shared_peers.servers.values():
        server.take_calls()
    return shared_peers


@pytest.fixture(scope="package")
def gate(shared_peers: Peers, tmp_path_factory: pytest.TempPathFactory) -> Iterator[Gate]:
    with new_site(tmp_path_factory.mktemp("gate")) as site:
        yield Gate(site, shared_peers)
