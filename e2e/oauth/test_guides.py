"""Follows the guides to the provider and to terminals as they are written, as test_guides.py does the others."""

import json
import re
import subprocess

import pytest
from playwright.sync_api import expect

import transcript
from browser import expect_heading, fill, press
from guide import follows
from guide_steps import accept_invitation, make_owner
from oauth.apache import apache, claims_at_app
from oauth.issuer import answer, sign_in_as, values_to_paste
from oauth.terminal import NAME, waiting

pytest_plugins = ["oauth.fixtures"]


@pytest.fixture
def latch_port(reader):
    port = reader.port(8480)
    reader.env |= {"DOORLATCH_LISTEN": f"127.0.0.1:{port}", "XDG_CONFIG_HOME": ""}
    return port


def shown_by_app(page):
    expect(page.locator("pre")).to_contain_text("preferred_username")
    return json.loads(page.locator("pre").inner_text())


@follows("guides/openid-provider.md")
def test_an_app_and_apache_become_clients(reader, site, latch_port, new_visitor):
    app_port, apache_port = reader.port(5000), reader.port(8080)
    ann, ben = new_visitor(), new_visitor()
    server = reader.start("doorlatch serve", latch_port)
    make_owner(reader, ann, server)
    assert reader.quoted("nothing is guarded yet") in server.log()
    reader.press(ann, "Clients")
    reader.press(ann, "Add a client")
    callback = reader.address("http://localhost:5000/callback")
    fill(ann, {reader.quoted("Name"): "Notes", reader.quoted("Redirect addresses"): callback})
    reader.press(ann, "Add client")
    reader.sees(ann, "Paste these into the app")
    values = {reader.quoted(label): value for label, value in values_to_paste(ann).items()}

    reader.swaps |= {"CLIENT_ID": values["Client ID"], "CLIENT_SECRET": values["Client secret"]}
    source = reader.take("python", "Flask")
    assert f'"{values["Discovery"]}"' in source and f'"{values["Scopes"]}"' in source
    reader.save("app.py", source)
    reader.start("app.py", app_port)
    app = reader.address("http://localhost:5000")
    ann.goto(app)
    expect_heading(ann, reader.quoted("Allow Notes?"))
    reader.press(ann, "Allow")
    assert shown_by_app(ann) == {"preferred_username": "ann", "role": "owner", "groups": []}

    accept_invitation(reader, ben)
    reader.run("client change")
    ben.goto(app)
    expect_heading(ben, reader.quoted("No access"))
    ann.goto(app)
    assert shown_by_app(ann)["role"] == "owner"
    reader.run("project grant")
    ben.goto(app)
    answer(ben, "Notes")
    assert shown_by_app(ben) == {"preferred_username": "ben", "role": "viewer", "groups": ["notes"]}

    ben.goto(reader.address("http://localhost:8480/_latch/account"))
    reader.sees(ben, "Connected apps")
    reader.press(ben, "Disconnect")
    reader.press(ben, "Disconnect")
    ben.goto(app)
    expect_heading(ben, "Allow Notes?")
    reader.run("client rotate")
    reader.run("client remove")

    made = dict(re.findall(r"^(client_\w+): (\S+)$", reader.run("client add"), re.MULTILINE))
    reader.swaps |= {name.upper(): value for name, value in made.items()}
    with apache(site, apache_port, reader.take("apache", "OIDCClientID")):
        intranet = reader.address("http://localhost:8080/intranet")
        ben.goto(intranet)
        answer(ben, "Intranet")
        assert claims_at_app(ben)["preferred_username"] == "ben"
        ben.goto(reader.address("http://localhost:8080/callback?logout=http://localhost:8080/bye"))
        expect(ben).to_have_url(reader.local("http://localhost:8080/bye"))
        ben.goto(intranet)
        expect_heading(ben, "Sign in")


@follows("guides/terminal.md")
def test_a_terminal_signs_in_as_a_viewer_and_out_again(reader, site, latch_port, visitor):
    app_port = reader.port(3000)
    reader.run("mkdir")
    reader.start("http.server", app_port)
    make_owner(reader, visitor, reader.start("--upstream", latch_port))
    reader.run("curl")

    [step] = transcript.steps(reader.take("console", "doorlatch login"))
    with waiting(step.command, site.folder, reader.env) as login:
        code = login.link.rpartition("=")[2]
        assert f"shows the code {code}:" in login.printed
        visitor.goto(reader.address("http://localhost:8480/_latch/activate"))
        fill(visitor, {"Code": code})
        press(visitor, "Continue")
        expect_heading(visitor, reader.quoted(f"Allow {NAME}?"))
        expect(visitor.get_by_role("main")).to_contain_text(code)
        visitor.get_by_label(reader.quoted("Role")).select_option(reader.quoted("Viewer").lower())
        reader.press(visitor, "Allow")
        assert login.finish() == 0, login.printed
    transcript.compare(step, login.printed)

    visitor.goto(reader.local("http://localhost:8480/_latch/logout"))
    press(visitor, "Sign out")
    reader.run("doorlatch token")
    reader.run("POST")
    reader.run("doorlatch logout")

    # Two more machines, which are both lost.
    machines = [reader.env | {"HOME": str(site.folder / name)} for name in ["laptop", "desktop"]]
    visitor.goto(reader.address("http://localhost:8480/_latch/account"))
    sign_in_as(visitor, "ann")
    with (
        waiting(step.command, site.folder, machines[0]) as laptop,
        waiting(step.command, site.folder, machines[1]) as desktop,
    ):
        for login in [laptop, desktop]:
            visitor.goto(login.link)
            answer(visitor, NAME)
        assert (laptop.finish(), desktop.finish()) == (0, 0)
    visitor.goto(reader.address("http://localhost:8480/_latch/account"))
    reader.sees(visitor, "Connected apps")
    reader.press(visitor, "Disconnect")
    reader.press(visitor, "Disconnect")
    for env in machines:
        command = ["doorlatch", "token", reader.local("http://localhost:8480")]
        refused = subprocess.run(command, env=env, capture_output=True, text=True, timeout=120)
        assert (refused.returncode != 0, refused.stdout, "run `doorlatch login" in refused.stderr) == (True, "", True)
