"""Chromium's virtual authenticator, which stands in for the phone or the key that holds someone's passkeys."""

import re
from typing import Any

from playwright.sync_api import Browser, ConsoleMessage

from browser import new_page

# The virtual authenticator picks a passkey from the autofill list at once, which would sign in on every login page.
NO_AUTOFILL = "if (window.PublicKeyCredential) PublicKeyCredential.isConditionalMediationAvailable = async () => false"
NOTE_AUTOFILL = """if (navigator.credentials) {
    const get = navigator.credentials.get.bind(navigator.credentials);
    navigator.credentials.get = (asked) => { window.mediation = asked.mediation; return get(asked); };
}"""


class Device:
    """A browser with cookies and an authenticator of its own."""

    def __init__(self, browser: Browser, autofill: bool = False, **options: Any) -> None:
        self.page = new_page(browser, **options)
        self.errors: list[str] = []
        self.page.on("pageerror", lambda error: self.errors.append(str(error)))
        self.page.on("console", self._note)
        self.page.add_init_script(NOTE_AUTOFILL if autofill else NO_AUTOFILL)
        self._devtools = self.page.context.new_cdp_session(self.page)
        self._devtools.send("WebAuthn.enable")
        self._add_authenticator("internal")

    def _add_authenticator(self, transport: str) -> None:
        abilities = dict.fromkeys(["hasResidentKey", "hasUserVerification", "isUserVerified"], True)
        kind = {"protocol": "ctap2", "ctap2Version": "ctap2_1", "transport": transport, **abilities}
        self._authenticator = self._devtools.send("WebAuthn.addVirtualAuthenticator", {"options": kind})

    def _note(self, message: ConsoleMessage) -> None:
        # Chromium reports every refusal's status too, and a late request to a server that its test has stopped.
        expected = "responded with a status of|Unexpected response code|net::ERR_(CONNECTION_|EMPTY_RESPONSE)"
        if message.type == "error" and not re.search(expected, message.text):
            self.errors.append(message.text)

    def _tell(self, command: str, **arguments: Any) -> dict[str, Any]:
        return self._devtools.send(f"WebAuthn.{command}", self._authenticator | arguments)

    def use_security_key(self) -> None:
        """From now on the person picks an empty key in place of the device's own authenticator."""
        self._tell("removeVirtualAuthenticator")
        self._add_authenticator("usb")

    def is_offering_autofill(self) -> bool:
        return bool(self.page.evaluate("window.mediation === 'conditional'"))

    def passkeys(self) -> list[dict[str, Any]]:
        return list(self._tell("getCredentials")["credentials"])

    def copy_passkeys_to(self, other: "Device") -> None:
        for passkey in self.passkeys():
            other._tell("addCredential", credential=passkey)

    def cancels(self, cancels: bool) -> None:
        """A page gets the same error for a failed check of the user as for a prompt that they close."""
        self._tell("setUserVerified", isUserVerified=not cancels)

    def answers(self, answers: bool) -> None:
        """A request that begins while this is off stays open."""
        self._tell("setAutomaticPresenceSimulation", enabled=answers)
