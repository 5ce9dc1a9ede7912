//! The headers that an app believes because only a proxy would send them, and so that no client may.
//!
//! This one list serves the gateway, the layer and the printed configs. A name that ends in a dash is a family: it
//! stands for every name that it begins.

use crate::gate::headers::is_spelled;

/// They say who is calling, or name another path or host than the rules saw. Ours, and those that other gateways
/// made apps trust. Not even a trusted proxy may pass one on.
const SPEAK_FOR_THE_GATE: &[&str] = &[
    "remote-",
    "tailscale-user-",
    "x-auth-request-",
    "x-authentik-",
    "x-pomerium-claim-",
    "x-remote-",
    "x-webauth-",
    "cf-access-authenticated-user-email",
    "x-amzn-oidc-identity",
    "x-authenticated-user",
    "x-envoy-original-path",
    "x-forwarded-access-token",
    "x-forwarded-email",
    "x-forwarded-groups",
    "x-forwarded-method",
    "x-forwarded-preferred-username",
    "x-forwarded-role",
    "x-forwarded-uri",
    "x-forwarded-user",
    "x-goog-authenticated-user-email",
    "x-goog-authenticated-user-id",
    "x-http-host-override",
    "x-middleware-subrequest",
    "x-ms-client-principal",
    "x-ms-client-principal-name",
    "x-original-method",
    "x-original-uri",
    "x-original-url",
    "x-rewrite-url",
    // CGI turns it into `HTTP_PROXY`, which sends the app's own requests elsewhere.
    "proxy",
    // These two are meant for the gate, and hold secrets.
    "proxy-authorization",
    "x-setup-code",
    // A printed config's word to the gate.
    "sec-latch-strip",
];

/// They say where a request came from and how. A trusted proxy may send them.
const DESCRIBE_THE_CLIENT: &[&str] = &[
    "x-forwarded-",
    "cf-connecting-ip",
    "client-ip",
    "fastly-client-ip",
    "fly-client-ip",
    "forwarded",
    "forwarded-for",
    "front-end-https",
    "script-name",
    "true-client-ip",
    "x-client-ip",
    "x-cluster-client-ip",
    "x-envoy-external-address",
    "x-forwarded",
    "x-host",
    "x-original-forwarded-for",
    "x-original-host",
    "x-originating-ip",
    "x-real-ip",
    "x-scheme",
    "x-script-name",
    "x-url-scheme",
];

/// The endings that apps are known to read in each family of identity headers.
#[cfg(feature = "cli")]
const USUAL_FIELDS: [&str; 10] =
    ["email", "group", "groups", "login", "name", "role", "roles", "uid", "user", "username"];

/// Other members of the families that apps are known to read.
#[cfg(feature = "cli")]
const USUAL_MEMBERS: &[&str] = &[
    "remote-addr",
    "remote-host",
    "x-auth-request-access-token",
    "x-auth-request-preferred-username",
    "x-forwarded-client-cert",
    "x-forwarded-path",
    "x-forwarded-port",
    "x-forwarded-protocol",
    "x-forwarded-scheme",
    "x-forwarded-server",
    "x-forwarded-ssl",
    "x-forwarded-tls-client-cert",
    "x-remote-addr",
    "x-remote-ip",
    "x-webauth-fullname",
];

/// What every way in that forwards a request writes for itself.
pub const SET_BY_THE_PROXY: [&str; 5] =
    ["x-forwarded-for", "x-forwarded-host", "x-forwarded-prefix", "x-forwarded-proto", "x-real-ip"];

#[cfg(feature = "cli")]
fn all() -> impl Iterator<Item = &'static str> {
    SPEAK_FOR_THE_GATE.iter().chain(DESCRIBE_THE_CLIENT).copied()
}

/// In lower case, each with its dash.
#[cfg(feature = "cli")]
pub fn families() -> impl Iterator<Item = &'static str> {
    all().filter(|name| name.ends_with('-'))
}

/// For a proxy that can drop a header only by its whole name: those outside the families, and the usual members of
/// each. Sorted, in lower case, and without [`SET_BY_THE_PROXY`].
#[cfg(feature = "cli")]
pub fn names() -> Vec<String> {
    let members = families().flat_map(|family| USUAL_FIELDS.map(|field| format!("{family}{field}")));
    let whole = all().filter(|name| !name.ends_with('-')).chain(USUAL_MEMBERS.iter().copied()).map(str::to_owned);
    let names: std::collections::BTreeSet<String> = whole.chain(members).collect();
    names.into_iter().filter(|name| !SET_BY_THE_PROXY.contains(&name.as_str())).collect()
}

fn is_among(name: &str, known: &[&str]) -> bool {
    known.iter().any(|known| is_spelled(name, known))
}

/// To CGI and WSGI apps, `Content_Length` would be the real thing.
const FRAMING: &[&str] = &["content-length", "transfer-encoding"];

/// For each first letter, a bit for each length that a listed name has. The last bit stands for longer ones too.
const OUTLINES: [u64; 32] = outlined(SPEAK_FOR_THE_GATE, outlined(DESCRIBE_THE_CLIENT, outlined(FRAMING, [0; 32])));

#[expect(clippy::indexing_slicing, reason = "the compiler runs this")]
const fn outlined(names: &[&str], mut outlines: [u64; 32]) -> [u64; 32] {
    let [name, others @ ..] = names else { return outlines };
    let name = name.as_bytes();
    let lengths = if name[name.len() - 1] == b'-' { u64::MAX } else { 1 };
    outlines[name[0] as usize % 32] |= lengths << name.len();
    outlined(others, outlines)
}

/// Whether the lower-case `name` must not reach the app from a client.
pub fn is_forgeable(name: &str) -> bool {
    // No spelling changes the first letter or the length, and those rule out nearly every header at once.
    let lengths = name.bytes().next().and_then(|first| OUTLINES.get(usize::from(first) % 32));
    lengths.is_some_and(|lengths| lengths >> name.len().min(63) & 1 == 1) && is_listed(name)
}

fn is_listed(name: &str) -> bool {
    let passes_for_framing = || !is_plainly_spelled(name) && is_among(name, FRAMING);
    is_among(name, SPEAK_FOR_THE_GATE) || is_among(name, DESCRIBE_THE_CLIENT) || passes_for_framing()
}

/// Whether a trusted proxy may send this forgeable header. It would overwrite only the plain spelling.
pub fn is_a_proxys_to_send(name: &str) -> bool {
    is_plainly_spelled(name) && !is_among(name, SPEAK_FOR_THE_GATE)
}

fn is_plainly_spelled(name: &str) -> bool {
    name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-')
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    #[test]
    fn ordinary_headers_pass() {
        for name in ["remote", "remotely-user", "x-original-filename", "content-length", "proxy-status", "x-hostname"] {
            assert!(!is_forgeable(name), "{name}");
        }
        assert!(is_forgeable("content_length") && is_forgeable("transfer.encoding"));
    }

    #[test]
    fn a_trusted_proxy_may_describe_the_client_but_not_name_them() {
        assert!(["x-forwarded-port", "true-client-ip"].into_iter().all(is_a_proxys_to_send));
        assert!(!["x-forwarded-user", "remote-uid", "x_forwarded_port"].into_iter().any(is_a_proxys_to_send));
    }

    #[test]
    fn the_outlines_rule_out_no_listed_name_of_any_length() {
        for known in [SPEAK_FOR_THE_GATE, DESCRIBE_THE_CLIENT, FRAMING].concat() {
            for (dash, more) in ["-", "_"].into_iter().flat_map(|dash| (0..80).map(move |more| (dash, more))) {
                let name = known.replace('-', dash) + &"a".repeat(more);
                assert_eq!(is_forgeable(&name), is_listed(&name), "{name}");
            }
        }
    }

    proptest! {
        #![proptest_config(crate::model::seeded())]
        #[cfg(feature = "cli")]
        #[test]
        fn every_spelling_of_every_name_is_caught(name in prop::sample::select(names()), dash in "[-_.+~!]") {
            prop_assert!(is_forgeable(&name.replace('-', &dash)));
        }
    }
}
