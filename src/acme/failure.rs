//! Why an order failed, in words that tell an operator where to look.

use std::time::Duration;

use instant_acme::{ChallengeType, Problem};

use super::transport::Unreachable;
use crate::model::error::Error;
use crate::model::name::printable;

pub enum Failure {
    Unreachable(String),
    Refused(Problem),
    /// The challenges that were tried, each with what the authority found.
    NotValidated(Vec<(ChallengeType, Problem)>),
    /// The authority's answer made no sense.
    Protocol(String),
    Own(String),
    /// It may have made the certificate, and counted it.
    NotCollected(Box<Failure>),
}

impl From<instant_acme::Error> for Failure {
    fn from(error: instant_acme::Error) -> Self {
        match error {
            instant_acme::Error::Api(problem) => Self::Refused(problem),
            instant_acme::Error::Other(cause) if cause.is::<Unreachable>() => Self::Unreachable(cause.to_string()),
            instant_acme::Error::Timeout(_) => Self::Unreachable("it did not finish the order in time".into()),
            other => Self::Protocol(other.to_string()),
        }
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::Own(error.cause())
    }
}

/// As in RFC 8555 §6.7.
pub fn kind_of(problem: &Problem) -> &str {
    problem.r#type.as_deref().unwrap_or_default().trim_start_matches("urn:ietf:params:acme:error:")
}

fn detail_of(problem: &Problem) -> String {
    let details = problem.detail.iter().chain(problem.subproblems.iter().filter_map(|inner| inner.detail.as_ref()));
    Some(details.cloned().collect::<Vec<_>>().join("; "))
        .filter(|text| !text.is_empty())
        .unwrap_or(kind_of(problem).into())
}

/// Not every authority gives a failed lookup its own type.
pub fn is_about_dns(problem: &Problem) -> bool {
    let detail = detail_of(problem).to_lowercase();
    kind_of(problem) == "dns"
        || ["could not resolve", "no such host", "nxdomain"].iter().any(|sign| detail.contains(sign))
}

/// It says what the authority found when it called, and is no refusal of our request.
pub fn is_a_finding(problem: &Problem) -> bool {
    matches!(
        kind_of(problem),
        "connection" | "dns" | "tls" | "incorrectResponse" | "unauthorized" | "caa" | "rejectedIdentifier"
    )
}

/// The other challenge would fail in the same way.
pub fn ends_the_order(problem: &Problem) -> bool {
    is_about_dns(problem) || matches!(kind_of(problem), "caa" | "rateLimited")
}

fn cause_of_refusal(problem: &Problem, name: &str) -> String {
    match kind_of(problem) {
        "rateLimited" => "a rate limit of the authority has been reached".into(),
        "caa" => format!("a CAA record in the DNS of {name} forbids this authority"),
        "rejectedIdentifier" | "unsupportedIdentifier" => format!("the authority does not certify {name}"),
        "invalidContact" | "unsupportedContact" => "the authority does not take acme.email".into(),
        "externalAccountRequired" => "the authority wants an external account, which Doorlatch cannot give".into(),
        _ if is_about_dns(problem) => {
            format!("DNS has no address for {name}; add an A or AAAA record that points to this machine")
        }
        _ => "the authority refused".into(),
    }
}

impl Failure {
    pub fn is_refusal_for(&self, kinds: &[&str]) -> bool {
        matches!(self, Self::Refused(problem) if kinds.contains(&kind_of(problem)))
    }

    /// Each counts toward one of the authority's limits.
    pub fn validations(&self) -> u32 {
        if let Self::NotValidated(tried) = self { tried.len() as u32 } else { 0 }
    }

    /// A name gets five certificates a week, which the usual waits could use up in an hour.
    pub fn least_wait(&self) -> Duration {
        Duration::from_secs(if matches!(self, Self::NotCollected(_)) { 12 * 3600 } else { 0 })
    }

    /// It quotes the authority, so it is bounded and made fit for the log and the database.
    pub fn explain(&self, name: &str, directory: &str) -> String {
        printable(&self.words(name, directory), 1500)
    }

    fn words(&self, name: &str, directory: &str) -> String {
        match self {
            Self::Unreachable(why) => format!("the authority at {directory} is down or out of reach: {why}"),
            Self::Refused(problem) => format!("{} ({})", cause_of_refusal(problem, name), detail_of(problem)),
            Self::Protocol(why) => format!("{directory} did not answer as an ACME authority does: {why}"),
            Self::NotCollected(why) => {
                format!("the certificate could not be fetched: {}", why.words(name, directory))
            }
            Self::Own(why) => format!("the order broke off here: {why}"),
            Self::NotValidated(tried) => {
                let cause = match tried.iter().map(|(_, problem)| problem).find(|problem| ends_the_order(problem)) {
                    Some(problem) => cause_of_refusal(problem, name),
                    None if tried.iter().all(|(_, problem)| is_a_closed_port(problem)) => format!(
                        "ports 443 and 80 of {name} are closed to the authority; open or forward one of them to \
                         Doorlatch, and check that the name's DNS records point to this machine"
                    ),
                    None => format!(
                        "another server answered for {name}; check that its DNS records point to this machine, and \
                         that any proxy in front passes port 443 or 80 on to Doorlatch"
                    ),
                };
                let port = |kind: &ChallengeType| if *kind == ChallengeType::Http01 { 80 } else { 443 };
                let found =
                    tried.iter().map(|(kind, problem)| format!("on port {}: {}", port(kind), detail_of(problem)));
                format!("{cause} ({})", found.collect::<Vec<_>>().join("; "))
            }
        }
    }
}

/// Pebble reports a refused TLS connection as "unauthorized".
fn is_a_closed_port(problem: &Problem) -> bool {
    kind_of(problem) == "connection" || detail_of(problem).starts_with("Failed to connect")
}
