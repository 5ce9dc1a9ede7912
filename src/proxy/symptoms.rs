//! Answers of an app that point to a wrong setting. People take them for the gateway's, and look in its log.

use http::header::LOCATION;
use http::{HeaderMap, StatusCode};

use super::request::RequestHead;
use super::upstream::Upstream;
use crate::gate::Gate;
use crate::gate::access::traffic::Notice;
use crate::model::app::{App, DialectShare};
use crate::model::path::path_in;
use crate::model::settings::below;

/// `answer` has its addresses mapped.
pub fn notice(gate: &Gate, upstream: &Upstream, request: &RequestHead, status: StatusCode, answer: &HeaderMap) {
    if status.is_success() || request.is_left_to_product {
        return;
    }
    let Some(notice) = symptom(gate, upstream, request, status, answer) else { return };
    let access = gate.access();
    let Some(app) = access.apps().all().nth(upstream.position) else { return };
    let went_without_headers = request.is_anonymous && !app.route.headers.is_empty();
    let notice = match notice {
        Notice::AppWantsLogin | Notice::AppForbids if went_without_headers => Notice::AppRefusesStranger,
        notice => notice,
    };
    if access.traffic.is_news(app.position, notice) {
        let did = match notice {
            Notice::AppKnowsPrefix => "sent its front page round in a loop",
            _ => "refused a request that Doorlatch admitted",
        };
        let (status, likely, app) = (status.as_u16(), likely_cause(notice, app), upstream.name.as_deref());
        tracing::warn!(status, app, "the app itself {did} (said once); most likely {likely}");
    }
}

/// Whether the last segment of `path` is one of `names`, however it is spelled: `/users/sign_in`, `/Login.php`.
fn ends_in(path: &str, names: [&str; 2]) -> bool {
    let last = path.trim_end_matches('/').rsplit('/').next().unwrap_or_default();
    let letters = || last.bytes().take_while(|byte| *byte != b'.').filter(|byte| !b"-_".contains(byte));
    names.iter().any(|name| letters().map(|byte| byte.to_ascii_lowercase()).eq(name.bytes()))
}

/// Browsers are refused with a redirect. One that follows signing in or out is no refusal.
fn leads_to_its_login(gate: &Gate, request: &RequestHead, location: &str) -> bool {
    const IN: [&str; 2] = ["login", "signin"];
    let path = path_in(location);
    ends_in(path, IN)
        && below(path, &gate.settings().prefix).is_none()
        && ![IN, ["logout", "signout"]].into_iter().any(|names| ends_in(&request.path(), names))
}

fn symptom(
    gate: &Gate,
    upstream: &Upstream,
    request: &RequestHead,
    status: StatusCode,
    answer: &HeaderMap,
) -> Option<Notice> {
    let is_for_root = |prefix: &str| request.path() == format!("{}{prefix}/", upstream.address.base);
    match status {
        StatusCode::UNAUTHORIZED => Some(Notice::AppWantsLogin),
        StatusCode::FORBIDDEN => Some(Notice::AppForbids),
        StatusCode::MISDIRECTED_REQUEST => Some(Notice::AppRefusesHost),
        StatusCode::NOT_FOUND => {
            upstream.kept_prefix.as_deref().is_some_and(is_for_root).then_some(Notice::AppLacksPrefix)
        }
        _ => {
            let location = answer.get(LOCATION)?.to_str().ok()?;
            if leads_to_its_login(gate, request, location) {
                return Some(Notice::AppWantsLogin);
            }
            let leads_to_root = !upstream.prefix.is_empty() && location.trim_end_matches('/') == upstream.prefix;
            let is_a_plain_read = || request.method == http::Method::GET && !request.has_query() && is_for_root("");
            (leads_to_root && is_a_plain_read()).then_some(Notice::AppKnowsPrefix)
        }
    }
}

fn likely_cause(notice: Notice, app: &App) -> String {
    let (headers, setting) =
        if app.route.label.is_empty() { ("--upstream-header", "proxy.") } else { ("headers in its route", "") };
    let (prefix, keeps_host) = (&app.route.prefix, app.proxy.preserve_host);
    let login = match app.route.headers.is_empty() {
        true if app.dialect == DialectShare::Whole => {
            format!("it needs a credential of its own; docs/dialects.md says which to send it with {headers}")
        }
        true => format!("it has a login of its own; turn that off, or send it its token with {headers}"),
        false => "it does not accept what it is sent in its headers; check their names and values".into(),
    };
    let name = match keeps_host {
        true => format!("it refuses the Host header; set {setting}preserve_host = false"),
        false => format!("it refuses the Origin header; set {setting}rewrite_origin = true"),
    };
    match notice {
        Notice::AppWantsLogin => login,
        Notice::AppRefusesStranger => {
            "it wants its headers, and a caller whom a public rule lets in without signing in is sent none".into()
        }
        Notice::AppRefusesHost if keeps_host => name,
        Notice::AppRefusesHost => "it refuses the Host header; give the name that it expects as its upstream".into(),
        Notice::AppLacksPrefix => {
            format!("it does not know of {prefix}; set its own base path, or strip_prefix = true")
        }
        Notice::AppKnowsPrefix => format!("it has {prefix} as its own base path; take strip_prefix out of its route"),
        _ => format!("{login}. Or {name}. Or its own rules forbid the request"),
    }
}
