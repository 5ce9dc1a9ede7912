"""A Flask app that signs people in with Authlib, set up as its manual says. That way it sends no PKCE."""

import contextlib
import secrets
import threading
from collections.abc import Iterator
from typing import Any

from authlib.integrations.flask_client import OAuth, OAuthError  # type: ignore[import-untyped]
from flask import Flask, url_for
from werkzeug.serving import make_server


class AuthlibApp:
    def __init__(self) -> None:
        self._flask = Flask(__name__)
        self._flask.secret_key = secrets.token_hex()
        for path, view in {
            "/": self._login,
            "/callback": self._callback,
            "/logout": self._logout,
            "/bye": self._bye,
        }.items():
            self._flask.add_url_rule(path, view_func=view)
        self.server = make_server("127.0.0.1", 0, self._flask, threaded=True)
        self.port = self.server.server_port
        self.url = f"http://127.0.0.1:{self.port}"
        # The last answer of the token endpoint, with the ID token's claims as `userinfo`, or the `error`.
        self.seen: dict[str, Any] = {}

    def configure(self, discovery: str, client_id: str, secret: str | None, **options: str) -> None:
        self.remote = OAuth(self._flask).register(
            "doorlatch",
            server_metadata_url=discovery,
            client_id=client_id,
            client_secret=secret,
            client_kwargs={"scope": "openid profile email", **options},
        )

    def userinfo(self) -> dict[str, Any]:
        with self._flask.app_context():
            return dict(self.remote.userinfo(token=self.seen))

    def _login(self) -> Any:
        return self.remote.authorize_redirect(url_for("_callback", _external=True))

    def _callback(self) -> str:
        try:
            self.seen = self.remote.authorize_access_token()
        except OAuthError as refusal:
            self.seen = {"error": refusal.error}
            return "<h1>Refused</h1>"
        return f"<h1>Hello, {self.seen['userinfo']['preferred_username']}</h1>"

    def _logout(self) -> Any:
        return self.remote.logout_redirect(url_for("_bye", _external=True), self.seen["id_token"])

    def _bye(self) -> str:
        self.remote.validate_logout_response()
        return "<h1>Goodbye</h1>"


@contextlib.contextmanager
def authlib_app() -> Iterator[AuthlibApp]:
    app = AuthlibApp()
    threading.Thread(target=app.server.serve_forever, args=[0.02], daemon=True).start()
    try:
        yield app
    finally:
        app.server.shutdown()
