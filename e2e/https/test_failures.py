"""An authority that is down, that refuses, or that cannot validate."""

import subprocess
import time
from datetime import UTC, datetime, timedelta

import pytest

from conftest import BINARY, eventually
from echo_app import EchoApp
from https.authority import NAME, Authority
from https.secured import Secured


def wait_of(secured, name=NAME):
    return datetime.fromisoformat(secured.status(name)["next_order_at"]) - datetime.now(UTC)


def test_closed_ports_are_named_and_the_wait_survives_a_restart(site):
    secured = Secured(site, reachable="none")
    secured.start()
    assert f"ports 443 and 80 of {NAME} are closed" in secured.logged("cannot get a certificate")
    assert timedelta(minutes=4) < wait_of(secured) <= timedelta(minutes=5)
    for _ in range(2):
        secured.restart()
        assert "are closed" in secured.logged("still waiting after a failed certificate order")
    assert secured.authority.served(secured.port) is None
    assert (secured.plain("/").status_code, secured.plain("/_latch/readyz").status_code) == (503, 200)
    health = [BINARY, "health", "--domain", NAME, "--listen", str(secured.port)]
    asked = subprocess.run(health, env=site.env, capture_output=True, text=True, check=False)
    assert (asked.returncode, f"no certificate for {NAME}" in asked.stderr) == (1, True)
    assert len(secured.authority.orders) == 2


def test_a_missing_dns_record_is_named_and_an_admin_can_cut_the_wait_short(site):
    secured, late = Secured(site), "late.latch.test"
    secured.start("--domain", late)
    assert f"DNS has no address for {late}" in secured.logged("cannot get a certificate")
    eventually("the metric", lambda: secured.metric("failing", late) == 1)
    assert secured.metric("expiry_seconds", late) == 0
    assert "DNS has no address" in site.cli("certificate", "list")
    secured.authority.resolve(late)
    site.cli("certificate", "renew", late)
    secured.serial(late)
    assert (secured.metric("failing", late), secured.authority.ordered()) == (0, [NAME, late, late])


def test_another_server_at_the_name_is_named(site):
    secured, other = Secured(site), EchoApp()
    secured.authority = Authority(site, other.server_port, other.server_port)
    secured.start()
    assert f"another server answered for {NAME}" in secured.logged("cannot get a certificate")


@pytest.mark.parametrize(
    ("mood", "cause", "minutes"),
    [({"is_down": True}, "is down or out of reach: it answered 502", 1), ({"rate_limit": 7200}, "a rate limit", 120)],
)
def test_the_old_certificate_stays_when_the_authority_fails(site, mood, cause, minutes):
    secured = Secured(site)
    secured.start()
    first = secured.serial()
    vars(secured.authority.mood).update(mood)
    site.cli("certificate", "renew", NAME)
    assert cause in secured.logged("cannot renew the certificate, so the old one stays")
    assert timedelta(minutes=minutes, seconds=-40) < wait_of(secured) <= timedelta(minutes=minutes)
    vars(secured.authority.mood).update(is_down=False, rate_limit=None)
    secured.restart()
    secured.logged("still waiting")
    time.sleep(1)
    assert (secured.serial(), secured.metric("failing")) == (first, 1)
    assert "ordering a certificate" not in secured.server.log()


def test_a_process_that_dies_in_every_order_does_not_order_at_every_start(site):
    secured = Secured(site)
    secured.authority.mood.takes_orders.clear()
    secured.start()
    secured.logged("made an account")
    secured.restart()
    time.sleep(1)
    secured.authority.mood.takes_orders.set()
    assert "ordering a certificate" not in secured.server.log()
    secured.logged("an order was cut short")


def test_a_certificate_that_has_been_made_is_fetched_through_a_short_outage(site):
    secured = Secured(site)
    secured.authority.mood.failing_downloads = 1
    secured.start()
    secured.serial()
    assert (len(secured.authority.orders), secured.authority.mood.failing_downloads) == (1, 0)


def test_a_challenge_that_fails_and_stays_pending_gives_way_to_the_other(site):
    secured = Secured(site, reachable="http")
    secured.authority.mood.leaves_pending = True
    secured.start()
    secured.serial()
    assert "cannot get a certificate" not in secured.server.log()


def test_nothing_is_sent_to_a_plain_address_that_the_authority_names(site):
    secured = Secured(site)
    secured.authority.mood.names_plain_http = True
    secured.start()
    assert "it names an address that is not https" in secured.logged("cannot get a certificate")


def test_an_authority_that_is_not_trusted_gets_no_order(site):
    secured = Secured(site)
    del site.env["DOORLATCH_ACME_CA_FILE"]
    secured.start()
    assert "give it as ca_file" in secured.logged("cannot get a certificate")
    assert secured.authority.contacts == []
