"""An SDK's client, and the person who lets it in."""

import itertools
from typing import Any, NamedTuple

import httpx
from playwright.sync_api import Browser, Page, expect

from browser import expect_heading, new_page, sign_in
from mcp_gate.peers import CURRENT, Peers

NUMBERS = itertools.count(1)
# JSON-RPC's code for a tool that does not exist.
REFUSED = -32602
ARGUMENT = "for the server alone"


class Use(NamedTuple):
    """What came of one connection. An answer is the tool's text, or the code of an error."""

    revision: str
    listed: list[str]
    answers: dict[str, str | int]


def answered(*tools: str) -> dict[str, str | int]:
    return {tool: f"{tool}: {ARGUMENT}" for tool in tools}


class Agent:
    """It is told only the server's address. It registers, unless it has a metadata `document` or a `key`."""

    def __init__(
        self, peers: Peers, sdk: str, url: str, revision: str = CURRENT, document: bool = False, key: str | None = None
    ) -> None:
        number = next(NUMBERS)
        self.name, self.url, self.callback = f"Agent {number}", url, f"{peers.callbacks.url}/cimd/callback"
        self.document = f"{peers.publisher.url}/{number}.json" if document else None
        self._driver = peers.clients[sdk]
        self._order = {"name": self.name, "url": url, "callback": self.callback, "document": self.document, "key": key}
        self._order["mode"] = "auto" if revision == CURRENT else "legacy"
        if document:
            peers.publisher.documents[f"/{number}.json"] = {
                "client_id": self.document,
                "client_name": self.name,
                # Without a port, as those of desktop apps are.
                "redirect_uris": ["http://127.0.0.1/cimd/callback"],
                "grant_types": ["authorization_code", "refresh_token"],
                "token_endpoint_auth_method": "none",
            }

    def _post(self, action: str, **more: object) -> Any:
        answer = httpx.post(f"{self._driver.url}/{action}", json=self._order | more, timeout=120)
        assert answer.status_code == 200, self._driver.log()[-5000:]
        return answer.json()

    def use(self, *tools: str) -> Use:
        """Connects, lists the tools, calls these whether or not they are listed, and disconnects."""
        return Use(**self._post("use", tools=tools, text=ARGUMENT))

    def ask(self) -> str:
        """Tries to connect, and returns the address at which the SDK wants its user to go on."""
        return str(self._post("use", tools=[])["authorize"])

    def finish(self, page: Page) -> None:
        """Hands the SDK the address at which the browser came back."""
        expect_heading(page, "Back at the client")
        self._post("finish", landed=page.url)

    def tokens(self) -> dict[str, str]:
        return dict(self._post("tokens"))

    def spoil_access_token(self) -> None:
        """The next request gets a 401, as after the token's expiry."""
        self._post("tokens", access_token="latcha_spoiled")

    def connect(self, browser: Browser, user: str, role: str | None = None) -> Page:
        """The user signs in and consents in a new browser, which is returned."""
        page, self.asked = new_page(browser, ignore_https_errors=True), httpx.URL(self.ask())
        page.goto(str(self.asked))
        sign_in(page, user)
        expect_heading(page, f"Allow {self.name}?")
        for address in [self.url, self.callback, self.document]:
            if address:
                expect(page.get_by_role("main")).to_contain_text(httpx.URL(address).host)
        allow(page, role)
        self.finish(page)
        return page


def allow(page: Page, role: str | None = None) -> None:
    """Waits for no page, because some clients stop listening as soon as they have their answer."""
    if role:
        page.get_by_label("Role").select_option(role)
    page.get_by_role("button", name="Allow", exact=True).click(no_wait_after=True)
