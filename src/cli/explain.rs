//! `doorlatch explain`: which rule decides a request, by the same rules and role check as the gate.

use clap::Args;
use http::Method;
use serde::Serialize;

use super::Context;
use super::args::ServerFlags;
use super::output::Output;
use crate::dialect;
use crate::gate::access::{Access, check_roles};
use crate::model::error::{Code, Error, Result};
use crate::model::host::{Host, Origin};
use crate::model::method_override::Overrides;
use crate::model::path::{Delivery, RequestPath};
use crate::model::record::User;
use crate::model::role::Role;
use crate::model::rule::{Demand, Demands, Target};
use crate::model::settings::{Settings, below};

#[derive(Args)]
pub struct ExplainCommand {
    method: String,
    /// A whole URL, or only a path. A ws:// URL stands for a WebSocket
    url: String,
    /// Also say whether this user would get through
    #[arg(long)]
    pub user: Option<String>,
    #[command(flatten)]
    pub server: ServerFlags,
}

#[derive(Serialize)]
struct Explanation {
    /// As the app receives it.
    path: String,
    /// Null on a route that Doorlatch answers itself.
    allowed: Option<bool>,
    reason: String,
    /// One for each way in which an app might read the request. All must be met.
    decided_by: Vec<Decider>,
}

#[derive(Serialize)]
struct Decider {
    rule: String,
    /// Null where the path is public.
    role: Option<Role>,
    project: Option<String>,
}

impl From<&Demand<'_>> for Decider {
    fn from(demand: &Demand<'_>) -> Self {
        let default = || "the default (no rule matches: viewer to read, operator to write or open a WebSocket)".into();
        Self {
            rule: demand.rule.map_or_else(default, ToString::to_string),
            role: demand.role,
            project: demand.project.map(str::to_owned),
        }
    }
}

fn verdict(settings: &Settings, demands: &Demands<'_>, caller: Option<&User>) -> (bool, String) {
    match caller {
        _ if demands.is_public() => (true, "the path is public".into()),
        None => (false, "the request has no credential; add --user to try one".into()),
        Some(user) if user.disabled => (false, format!("{} is disabled", user.username)),
        Some(user) if settings.must_enrol(user) => (false, format!("{} must first enrol TOTP", user.username)),
        Some(user) => match check_roles(&user.roles(), demands) {
            Ok(()) => (true, format!("{} has the role {} there", user.username, demands.lowest_of(&user.roles()))),
            Err(error) => (false, error.cause()),
        },
    }
}

impl ExplainCommand {
    pub(super) async fn run(self, settings: Settings, out: Output) -> Result<()> {
        match &self.user {
            None => self.explain(&settings, None, out),
            Some(name) => {
                Context::with(settings, out, async |Context { engine, actor, .. }| {
                    let user = engine.users.get(actor, name).await?;
                    self.explain(engine.settings(), Some(&user), out)
                })
                .await
            }
        }
    }

    fn explain(&self, settings: &Settings, caller: Option<&User>, out: Output) -> Result<()> {
        let method: Method = self
            .method
            .to_uppercase()
            .parse()
            .map_err(|_| Error::config(format!("{:?} is not an HTTP method", self.method)))?;
        let (host, target) = match Origin::split_url(&self.url) {
            Some((origin, target)) => (origin.host, target),
            None if self.url.starts_with('/') => {
                (settings.public_url.clone().map_or(Host::parse("localhost")?, |url| url.host), self.url.as_str())
            }
            None => {
                return Err(Error::config(format!(
                    "{:?} is not a URL like https://app.example.com/path, nor a path",
                    self.url
                )));
            }
        };
        let raw = target.split(['?', '#']).next().filter(|path| !path.is_empty()).unwrap_or("/");
        let query = target.split('#').next().and_then(|target| target.split_once('?')).unwrap_or_default().1;
        let judged = RequestPath::parse(raw, Delivery::Normalised).and_then(|path| {
            let mut overrides = Overrides::default();
            overrides.note_query(query)?;
            let websocket = self.url.starts_with("ws");
            judge(
                settings,
                &Target { method: &method, overrides: &overrides.0, host: &host, path: &path, websocket },
                caller,
            )
        });
        let explanation = match judged {
            Err(error) if error.kind() == Code::Malformed => Explanation {
                path: raw.to_owned(),
                allowed: Some(false),
                reason: error.to_string(),
                decided_by: Vec::new(),
            },
            judged => judged?,
        };
        out.show(&explanation, || {
            let mut lines = vec![format!("{method} {}", explanation.path)];
            lines.extend(explanation.decided_by.iter().map(|Decider { rule, role, project }| {
                let need = role.map_or_else(|| "makes it public".into(), |role| format!("needs {role}"));
                format!(
                    "  {rule} {need}{}",
                    project.as_ref().map(|id| format!(" in the project {id}")).unwrap_or_default()
                )
            }));
            lines.push(match explanation.allowed {
                Some(allowed) => format!("{}: {}", if allowed { "Allowed" } else { "Denied" }, explanation.reason),
                None => explanation.reason.clone(),
            });
            lines.join("\n")
        })
    }
}

fn judge(settings: &Settings, target: &Target<'_>, caller: Option<&User>) -> Result<Explanation> {
    let path = target.path.normalised().to_owned();
    let dialect = dialect::find(settings.dialect.as_deref())?;
    let is_dialects = dialect
        .is_some_and(|dialect| dialect.routes().iter().any(|(route, _)| dialect::owns(route, target.path.decoded())));
    if is_dialects || below(target.path.decoded(), &settings.prefix).is_some() {
        let reason = "Doorlatch answers this path itself, by the route's own policy; rules do not apply and the app never sees it".into();
        return Ok(Explanation { path, allowed: None, reason, decided_by: Vec::new() });
    }
    let scheme = dialect.map(|dialect| dialect.auth_scheme(settings)).unwrap_or_default();
    let access = Access::new(settings, &scheme.rules, 0);
    let demands = access.demands(target)?;
    let (allowed, mut reason) = verdict(settings, &demands, caller);
    if target.path.is_ambiguous() {
        reason += ". Apps could read this path in more than one way, so no public rule applies to it";
    }
    if scheme.open != crate::gate::auth_scheme::OpenMode::Never {
        reason += ". While this dialect has no token or password, open mode lets every request through";
    }
    Ok(Explanation { path, allowed: Some(allowed), reason, decided_by: demands.iter().map(Decider::from).collect() })
}
