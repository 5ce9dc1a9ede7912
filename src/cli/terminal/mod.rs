//! `doorlatch login`, `token` and `logout`: a client of the device flow (RFC 8628), which needs no data folder.

mod remote;
mod saved;

use std::path::PathBuf;
use std::time::Duration;

use clap::Args;
use serde_json::json;

use super::output::{Output, note, print};
use crate::model::error::{Error, Result};
use crate::model::host::{Host, Origin};
use crate::model::name::printable;
use crate::model::settings::{Settings, parse_prefix};
use crate::model::time::Clock;
use remote::{Place, Remote};
use saved::{Login, Store};

/// What a `slow_down` adds (§3.5).
const SLOWING: Duration = Duration::from_secs(5);

#[derive(Args)]
pub struct SiteCommand {
    /// Any address of the site, such as https://app.example.com
    #[arg(value_name = "URL", value_parser = site_of)]
    site: Origin,
}

#[derive(Args)]
pub struct LoginCommand {
    #[command(flatten)]
    named: SiteCommand,
    /// A PEM certificate to trust, beside the system's. `token` and `logout` then use it too
    #[arg(long, value_name = "FILE")]
    ca_file: Option<PathBuf>,
    /// Where the site has Doorlatch's own routes
    #[arg(long, value_name = "PATH", value_parser = parse_prefix, default_value_t = Settings::default().prefix)]
    prefix: String,
}

/// With no scheme it is https, but for this machine.
fn site_of(text: &str) -> Result<Origin, String> {
    let bare = || {
        let host = Host::parse(text.split('/').next().filter(|_| !text.contains("://"))?).ok()?;
        Some(Origin::new(!host.is_loopback(), &host))
    };
    Origin::split_url(text)
        .map(|(origin, _)| origin)
        .or_else(bare)
        .ok_or_else(|| "give an address like https://app.example.com".into())
}

fn not_signed_in(site: &Origin, state: &str) -> Error {
    Error::config(format!("{state} {site}; run `doorlatch login {site}`"))
}

impl LoginCommand {
    pub(super) async fn run(self, out: Output) -> Result<()> {
        let (site, store) = (self.named.site, Store::find()?);
        // Whatever is wrong with the file is said before the user goes to a browser.
        store.lock()?.get(&site)?;
        let ca_file = self
            .ca_file
            .map(std::path::absolute)
            .transpose()
            .map_err(|cause| Error::config_from("--ca-file", cause))?;
        let place = Place { prefix: self.prefix, ca_file };
        let remote = Remote::new(&site, &place)?;
        if !site.https && !site.host.is_loopback() {
            note("warning: over plain http, anyone on the way can read the tokens");
        }
        let device = remote.start().await?;
        let [link, code] = [&device.verification_uri_complete, &device.user_code].map(|text| printable(text, 512));
        note(&format!("Open this link in a browser, and check that the page shows the code {code}:"));
        print(&if out.json { json!({ "link": link, "user_code": code }).to_string() } else { link })?;
        let mut pause = Duration::from_secs(device.interval.unwrap_or(5).clamp(1, 60));
        let deadline = tokio::time::Instant::now() + Duration::from_secs(device.expires_in.min(3600)) + SLOWING;
        let tokens = loop {
            tokio::time::sleep(pause).await;
            let is_late = tokio::time::Instant::now() > deadline;
            match remote.poll(&device).await {
                Ok(Ok(tokens)) => break tokens,
                Ok(Err(refusal)) => match refusal.error.as_str() {
                    "authorization_pending" if !is_late => {}
                    "slow_down" if !is_late => pause += SLOWING,
                    "access_denied" => return Err(Error::config("the sign-in was denied")),
                    "expired_token" | "authorization_pending" | "slow_down" => {
                        return Err(Error::config("the code expired before anyone answered; run this again"));
                    }
                    _ => return Err(refusal.into()),
                },
                // The server may be restarting.
                Err(_) if !is_late => {}
                Err(error) => return Err(error),
            }
        };
        let login = Login::new(place, tokens, Clock::default().timestamp());
        let replaced = store.lock()?.replace(&site, Some(&login))?;
        if let Some(replaced) = replaced
            && let Err(error) = remote.revoke(&replaced.refresh_token).await
        {
            note(&format!("warning: the earlier sign-in could not be ended: {error}"));
        }
        let user = remote.username(&login.access_token).await.ok().flatten();
        note(&format!(
            "Signed in to {site}{}.",
            user.map(|user| format!(" as {}", printable(&user, 128))).unwrap_or_default()
        ));
        Ok(())
    }
}

impl SiteCommand {
    /// The saved token is printed only once the server has taken it, so a script learns here that its grant has ended.
    pub(super) async fn print_token(self, out: Output) -> Result<()> {
        let (site, store, clock) = (self.site, Store::find()?, Clock::default());
        let missing = || not_signed_in(&site, "you are not signed in to");
        let mut login = store.get(&site)?.ok_or_else(missing)?;
        let remote = Remote::new(&site, &login.place)?;
        if !login.is_fresh(clock.timestamp()) || remote.username(&login.access_token).await?.is_none() {
            let (locked, stale) = (store.lock()?, login);
            login = locked.get(&site)?.ok_or_else(missing)?;
            // Otherwise another process has renewed it meanwhile.
            if login.refresh_token.matches(stale.refresh_token.expose()) {
                let asked_at = clock.timestamp();
                let tokens =
                    remote.refresh(&login.refresh_token).await?.map_err(|refusal| match refusal.error.as_str() {
                        "invalid_grant" => not_signed_in(&site, "you are no longer signed in to"),
                        _ => refusal.into(),
                    })?;
                login = Login::new(login.place, tokens, asked_at);
                locked.replace(&site, Some(&login))?;
            }
        }
        let token = login.access_token.expose();
        out.show(&json!({ "access_token": token, "token_type": "Bearer" }), || token.to_owned())
    }

    /// The tokens are kept until the server has ended their grant, so that this can be tried again.
    pub(super) async fn log_out(self, out: Output) -> Result<()> {
        let (site, store) = (self.site, Store::find()?);
        let locked = store.lock()?;
        let Some(login) = locked.get(&site)? else { return out.done(&format!("You are not signed in to {site}.")) };
        let ended = Remote::new(&site, &login.place)?.revoke(&login.refresh_token).await;
        ended.map_err(|error| Error::config(format!("you are still signed in: {error}")))?;
        locked.replace(&site, None)?;
        out.done(&format!("Signed out of {site}."))
    }
}
