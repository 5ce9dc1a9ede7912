//! Durations and errors, as a person would say them.

use std::time::Duration;

use crate::model::error::{Code, Error};

/// In its largest unit, rounded: "3 hours".
pub fn span(duration: Duration) -> String {
    const UNITS: [(&str, u64); 4] = [("year", 365 * 86_400), ("day", 86_400), ("hour", 3600), ("minute", 60)];
    let seconds = duration.as_secs();
    // 59 minutes and 40 seconds is "1 hour", not "60 minutes".
    let (unit, length) = UNITS.into_iter().find(|(_, length)| seconds >= length - length / 60).unwrap_or(("second", 1));
    let count = (seconds + length / 2) / length;
    format!("{count} {unit}{}", if count == 1 { "" } else { "s" })
}

/// The engine words some errors for programs, or for a caller who reads `Retry-After`.
pub fn problem(error: &Error) -> String {
    match (error.kind(), error.retry_after()) {
        (Code::LockedOut, Some(seconds)) => {
            format!("Too many failed attempts from this address. Try again in {}.", span(Duration::from_secs(seconds)))
        }
        (Code::MfaRequired, _) => "Enter a code from your authenticator app, or a recovery code.".into(),
        (Code::Csrf, _) => {
            "The form is out of date, or came from another site. Go back, reload the page and try again. \
                            If this keeps happening behind a proxy, the server's log says which setting is missing."
                .into()
        }
        _ => error.message().into(),
    }
}
