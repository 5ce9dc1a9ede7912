"""The fixtures of this folder. A file gets them by naming this one in `pytest_plugins`."""

from collections.abc import Callable, Iterator
from typing import Any

import pytest
from playwright.sync_api import Browser, Page

from browser import new_page
from conftest import PASSWORD, new_site
from echo_app import EchoApp
from oauth.authlib_app import AuthlibApp, authlib_app
from oauth.issuer import Issuer

pytest_plugins = ["guide_fixtures"]


@pytest.fixture(scope="session")
def issuer(tmp_path_factory: pytest.TempPathFactory) -> Iterator[Issuer]:
    """Olga is the owner. Ann is an operator and a member of `wiki`, Ben only a viewer, and Gil only a member."""
    with EchoApp() as app, new_site(tmp_path_factory.mktemp("issuer")) as site:
        site.add_user("olga", "owner")
        site.cli(
            "user", "add", "ann", "--role", "operator", "--email", "ann@latch.test", "--password-stdin", stdin=PASSWORD
        )
        site.add_user("ben", "viewer")
        site.add_user("gil", "none")
        site.cli("project", "add", "wiki")
        for member in ["ann", "gil"]:
            site.cli("project", "grant", "wiki", member, "viewer")
        yield Issuer(site, "--upstream", app.url)
        app.shutdown()


@pytest.fixture
def new_visitor(browser: Browser) -> Iterator[Callable[..., Page]]:
    """The test fails if a page breaks its Content Security Policy. Other messages depend on timing, so none counts."""
    messages: list[str] = []
    pages: list[Page] = []

    def new_visitor(**options: Any) -> Page:
        pages.append(new_page(browser, **options))
        pages[-1].on("console", lambda message: messages.append(message.text))
        return pages[-1]

    yield new_visitor
    for page in pages:
        page.context.close()
    assert [message for message in messages if "Content Security Policy" in message] == []


@pytest.fixture
def visitor(new_visitor: Callable[..., Page]) -> Page:
    return new_visitor()


@pytest.fixture
def flask() -> Iterator[AuthlibApp]:
    with authlib_app() as app:
        yield app
