"""Independent tools agree with Doorlatch: PyJWT on its tokens, oathtool on its codes, curl on its manual, and a tty."""

import json
import os
import re
import select
import subprocess
import termios
import time
from urllib.parse import parse_qs, urlsplit

import httpx
import jwt
import pytest

from conftest import BINARY, PASSWORD, ROOT, Site, eventually

LOGIN = {"username": "ann", "password": PASSWORD}


def api(site: Site, *flags: str) -> httpx.Client:
    return httpx.Client(base_url=f"{site.serve(*flags).url}/_latch", trust_env=False, timeout=60)


def test_pyjwt_verifies_tokens_from_the_jwks_before_and_after_a_rotation(site: Site) -> None:
    site.add_user("ann", "operator")
    client = api(site, "--public-url", "https://auth.example.com")

    def verified(token: str) -> dict[str, object]:
        key = jwt.PyJWKSet.from_dict(client.get("/jwks.json").json())[jwt.get_unverified_header(token)["kid"]]
        return jwt.decode(token, key, algorithms=["EdDSA"], issuer="https://auth.example.com")

    old = client.post("/api/token", json=LOGIN).json()
    claims = verified(old["access_token"])
    me = client.get("/api/me", headers={"Authorization": f"Bearer {old['access_token']}"}).json()
    assert (claims["sub"], claims["preferred_username"], claims["role"]) == (me["id"], "ann", "operator")
    assert claims["exp"] - claims["iat"] == 900

    kid = json.loads(site.cli("signing-key", "rotate", "--json"))["kid"]
    new = client.post("/api/token/refresh", json={"refresh_token": old["refresh_token"]}).json()["access_token"]
    assert jwt.get_unverified_header(new)["kid"] == kid
    assert verified(new)["sid"] == verified(old["access_token"])["sid"]
    with pytest.raises(jwt.InvalidSignatureError):
        verified(f"{new.rpartition('.')[0]}.{old['access_token'].rpartition('.')[2]}")

    site.cli("signing-key", "rotate", "--retire-now")
    with pytest.raises(KeyError):
        verified(new)


def test_codes_from_oathtool_enrol_and_sign_in_once(site: Site) -> None:
    site.add_user("ann", "owner")
    client = api(site)
    client.headers["X-CSRF-Token"] = client.post("/api/login", json=LOGIN).json()["csrf_token"]
    uri = urlsplit(client.post("/api/me/totp", json={"password": PASSWORD}).json()["uri"])
    assert (uri.scheme, uri.netloc, uri.path) == ("otpauth", "totp", "/Doorlatch:ann")
    given = {name: value for name, (value,) in parse_qs(uri.query).items()}

    def code(seconds_ahead: int) -> str:
        shape = [f"--totp={given['algorithm']}", "--digits", given["digits"], "--time-step-size", given["period"]]
        moment = f"@{int(time.time()) + seconds_ahead}"
        command = ["oathtool", *shape, "--now", moment, "--base32", given["secret"]]
        return subprocess.check_output(command, text=True).strip()

    assert len(client.post("/api/me/totp/confirm", json={"otp": code(0)}).json()["recovery_codes"]) == 10
    assert client.post("/api/login", json=LOGIN).json()["code"] == "mfa_required"
    following = code(30)
    attempts = [code(300), following, following]
    assert [client.post("/api/login", json={**LOGIN, "otp": otp}).status_code for otp in attempts] == [401, 200, 401]


def test_the_manuals_curl_examples_work(site: Site) -> None:
    site.add_user("ann", "owner")
    script = "".join(re.findall(r"```sh\n(.*?)```", (ROOT / "docs/api.md").read_text(), re.DOTALL))
    script = script.replace("http://127.0.0.1:8480", site.serve().url)
    printed = subprocess.check_output(["bash", "-euc", script], text=True, env={"PATH": os.environ["PATH"]})
    me, end = json.JSONDecoder().raw_decode(printed)
    assert (me["username"], me["role"], me["credential"]) == ("ann", "operator", "key")
    assert json.loads(printed[end:])["name"] == "Ann's phone"


def add_user_at_a_terminal(site: Site, first: str, second: str) -> tuple[int, str]:
    """Answers both prompts, and returns the exit status and all that the terminal showed."""
    keyboard, terminal = os.openpty()
    shown = bytearray()

    def screen() -> str:
        while select.select([keyboard], [], [], 0)[0]:
            shown.extend(os.read(keyboard, 4096))
        return shown.decode()

    def echoes() -> bool:
        return bool(termios.tcgetattr(terminal)[3] & termios.ECHO)

    command = ["setsid", "--ctty", "--wait", BINARY, "user", "add", "ann", "--role", "owner"]
    child = subprocess.Popen(command, cwd=site.folder, stdin=terminal, stdout=terminal, stderr=terminal)
    try:
        for prompt, typed in [("Password: ", first), ("Again: ", second)]:
            eventually(f"{prompt!r} with echo off", lambda prompt=prompt: prompt in screen() and not echoes())
            os.write(keyboard, f"{typed}\n".encode())
        status = child.wait(60)
        assert echoes(), "the terminal was left without echo"
        return status, screen()
    finally:
        child.kill()
        os.close(keyboard)
        os.close(terminal)


def test_the_password_prompt_shows_nothing_and_wants_the_same_answer_twice(site: Site) -> None:
    status, shown = add_user_at_a_terminal(site, PASSWORD, "something else")
    assert (status, "the two passwords differ" in shown) == (1, True)
    status, shown = add_user_at_a_terminal(site, PASSWORD, PASSWORD)
    assert (status, "ann was added" in shown, PASSWORD in shown) == (0, True, False)
    assert api(site).post("/api/login", json=LOGIN).status_code == 200
