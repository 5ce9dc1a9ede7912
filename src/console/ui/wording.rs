//! Times, roles, browsers and errors, as a person would say them.

use std::borrow::Borrow;
use std::time::Duration;

use askama::Template;

use crate::gate::ORIGIN_WITHHELD;
use crate::model::error::{Code, Error};
use crate::model::record::{Session, SessionKind};
use crate::model::role::Role;
use crate::model::time::Timestamp;

/// In its largest unit, rounded: "3 hours".
pub fn span(duration: Duration) -> String {
    const UNITS: [(&str, u64); 4] = [("year", 365 * 86_400), ("day", 86_400), ("hour", 3600), ("minute", 60)];
    let seconds = duration.as_secs();
    // 59 minutes and 40 seconds is "1 hour", not "60 minutes".
    let (unit, length) = UNITS.into_iter().find(|(_, length)| seconds >= length - length / 60).unwrap_or(("second", 1));
    let count = (seconds + length / 2) / length;
    format!("{count} {unit}{}", if count == 1 { "" } else { "s" })
}

fn is_default(error: &Error) -> bool {
    error.message() == Error::from(error.kind()).message()
}

/// The engine words some errors for programs, or for a caller who reads `Retry-After`.
pub fn problem(error: &Error) -> String {
    match (error.kind(), error.retry_after()) {
        (Code::LockedOut, Some(seconds)) => {
            format!("Too many failed attempts from this address. Try again in {}.", span(Duration::from_secs(seconds)))
        }
        (Code::MfaRequired, _) => "Enter a code from your authenticator app, or a recovery code.".into(),
        (Code::NoAuth | Code::InvalidToken | Code::ExpiredToken, _) if is_default(error) => {
            "You are not signed in, or your session has ended.".into()
        }
        (Code::Csrf, _) if error.message() != ORIGIN_WITHHELD => {
            "The form is out of date, or came from another site. Go back, reload the page and try again. \
                            If this keeps happening behind a proxy, the server's log says which setting is missing."
                .into()
        }
        _ => error.message().into(),
    }
}

/// What is [`done`] when a form came after its session had ended.
pub const NOT_SENT: &str = "not-sent";

/// A redirect names what was just done with `?done=`. The words are ours, so a link cannot supply any.
pub fn done(name: &str) -> Option<&'static str> {
    Some(match name {
        NOT_SENT => "Your form was not sent, because you had to sign in first. You will need to send it again.",
        "signed-out" => "You are signed out.",
        "password-set" => "Your password is set. Sign in with it.",
        "password-changed" => "Your password is changed, and your other sessions are signed out.",
        "password-added" => "Your password is set, and your other sessions are signed out.",
        "password-removed" => "Your password is removed, and your other sessions are signed out.",
        "passkey-added" => "Your passkey is added.",
        "passkey-removed" => "The passkey is removed. It no longer signs anyone in.",
        "linked" => "The account is linked. You can now sign in with it.",
        "unlinked" => "The account is unlinked.",
        "saved" => "Your changes are saved.",
        "two-step-off" => "Two-step sign-in is off.",
        "session-ended" => "The session is signed out.",
        "sessions-ended" => "The sessions are signed out.",
        "revoked" => "The key is revoked. It no longer works anywhere.",
        "disabled" => "The user is disabled.",
        "enabled" => "The user is enabled.",
        "user-removed" => "The user is removed.",
        "project-added" => "The project is added. Give people a role in it below.",
        "project-removed" => "The project is removed.",
        "client-added" => "The client is added.",
        "client-removed" => "The client is removed, and its tokens no longer work.",
        "disconnected" => "The app is disconnected.",
        "unlocked" => "The address is unlocked.",
        _ => return None,
    })
}

/// "3 hours ago", with the exact time for whoever points at it.
#[derive(Template)]
#[template(
    ext = "html",
    source = r#"<time datetime="{{ at }}" title="{{ at.format("%Y-%m-%d %H:%M:%S UTC") }}">{{ self.words() }}</time>"#
)]
pub struct When {
    pub at: Timestamp,
    pub now: Timestamp,
}

impl askama::filters::HtmlSafe for When {}

impl When {
    fn words(&self) -> String {
        match self.now.since(self.at) {
            _ if self.at > self.now => format!("in {}", span(self.at.since(self.now))),
            past if past.as_secs() < 60 => "just now".into(),
            past => format!("{} ago", span(past)),
        }
    }
}

/// With commas between the thousands.
pub fn number(count: u64) -> String {
    match count {
        ..1000 => count.to_string(),
        _ => format!("{},{:03}", number(count / 1000), count % 1000),
    }
}

pub fn role_name(role: impl Borrow<Role>) -> &'static str {
    match role.borrow() {
        Role::None => "No role",
        Role::Viewer => "Viewer",
        Role::Operator => "Operator",
        Role::Admin => "Admin",
        Role::Owner => "Owner",
    }
}

pub fn role_reach(role: impl Borrow<Role>) -> &'static str {
    match role.borrow() {
        Role::None => "only granted projects",
        Role::Viewer => "can read",
        Role::Operator => "can read and write",
        Role::Admin => "also manages people",
        Role::Owner => "can do everything",
    }
}

/// "Firefox on Linux". Browsers borrow each other's names, so the more specific ones come first.
pub fn browser_name(agent: &str) -> Option<String> {
    const BROWSERS: [(&str, &str); 7] = [
        ("Edg", "Edge"),
        ("OPR/", "Opera"),
        ("Firefox/", "Firefox"),
        ("FxiOS/", "Firefox"),
        ("Chrome/", "Chrome"),
        ("CriOS/", "Chrome"),
        ("Safari/", "Safari"),
    ];
    const SYSTEMS: [(&str, &str); 7] = [
        ("Android", "Android"),
        ("iPhone", "iPhone"),
        ("iPad", "iPad"),
        ("Windows", "Windows"),
        ("Mac OS", "macOS"),
        ("CrOS", "ChromeOS"),
        ("Linux", "Linux"),
    ];
    let find = |names: [(&'static str, &'static str); 7]| names.into_iter().find(|(mark, _)| agent.contains(mark));
    Some(format!("{} on {}", find(BROWSERS)?.1, find(SYSTEMS)?.1))
}

pub fn client_name(session: &Session) -> String {
    let agent = session.user_agent.as_deref().unwrap_or_default();
    match (browser_name(agent), agent.split_whitespace().next()) {
        _ if let Some(client) = &session.client => client.clone(),
        (Some(browser), _) => browser,
        (_, Some(product)) => product.into(),
        _ if session.kind == SessionKind::Token => "An app".into(),
        _ => "A browser".into(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_span_is_rounded_in_its_largest_unit() {
        let said =
            [1, 45, 59, 299, 3590, 86_399, 90 * 86_400, 365 * 86_400].map(|seconds| span(Duration::from_secs(seconds)));
        assert_eq!(said, ["1 second", "45 seconds", "1 minute", "5 minutes", "1 hour", "1 day", "90 days", "1 year"]);
    }

    #[test]
    fn thousands_are_grouped() {
        assert_eq!([0, 999, 1000, 12_003_040_u64].map(number), ["0", "999", "1,000", "12,003,040"]);
    }
}
