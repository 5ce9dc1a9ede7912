//! Pairing: the page that shows a code, and the page that its QR code opens on the device.

use askama::Template;

use super::keys::{ShownKey, roles_within_reach};
use crate::console::ui::field::Choice;
use crate::console::ui::page::{Page, Reply, with_query};
use crate::console::ui::shell::PAIR;
use crate::console::ui::{qr, wording};
use crate::engine::{IssuedPairing, KeyHolder, PairingState};
use crate::model::secret::Secret;

#[derive(Template)]
#[template(path = "pairing/start.html")]
struct StartForm<'a> {
    page: &'a Page,
    roles: Vec<Choice>,
}

pub async fn start_form(page: Page) -> Reply {
    page.first_screen(PAIR, &StartForm { page: &page, roles: roles_within_reach(&page) })
}

#[derive(Template)]
#[template(path = "pairing/code.html")]
struct ShownCode<'a> {
    page: &'a Page,
    pairing: IssuedPairing,
    /// The console's address as the device would reach it.
    base: String,
    qr: Option<String>,
    is_local: bool,
}

pub async fn start(page: Page) -> Reply {
    let role = page.form.parsed("role", "Choose a role.")?;
    let pairing = page.engine().pairings.start(&page.actor, KeyHolder::Caller, role).await?;
    let visit = page.call.visit()?;
    let base = page.call.gate.base_url(&visit) + &page.url("");
    let qr = qr::svg(&with_query(format!("{base}/device"), [("code", pairing.code.expose())]));
    let is_local = visit.host.is_loopback() && page.engine().settings().public_url.is_none();
    page.screen(PAIR, "Enter this code on the device", &ShownCode { page: &page, pairing, base, qr, is_local })
}

#[derive(Template)]
#[template(path = "pairing/outcome.html")]
struct Outcome<'a> {
    page: &'a Page,
    state: PairingState,
}

pub async fn outcome(page: Page) -> Reply {
    let state = page.engine().pairings.state(&page.actor, page.call.param("id")).await?;
    let title = match state {
        PairingState::Waiting { .. } => "Still waiting",
        PairingState::Paired(_) => "Device paired",
        PairingState::Expired => "The code has expired",
    };
    page.screen(PAIR, title, &Outcome { page: &page, state })
}

#[derive(Template)]
#[template(path = "pairing/device.html")]
struct DeviceForm<'a> {
    page: &'a Page,
}

pub async fn device_form(page: Page) -> Reply {
    page.card("Pair this device", &DeviceForm { page: &page })
}

pub async fn pair_device(page: Page) -> Reply {
    let code = Secret::new(page.form.text("code"));
    let issued = page.engine().pairings.finish(page.call.client()?, &code, page.form.text("name")).await?;
    page.card("This device is paired", &ShownKey::new(&page, &issued, None)?)
}
