//! `doorlatch explain`: which rule decides a request, by the same rules and role check as the gate.

use std::net::IpAddr;

use clap::Args;
use http::Method;
use serde::Serialize;

use super::Context;
use super::args::ServerFlags;
use super::config::access_of;
use super::output::Output;
use crate::dialect;
use crate::gate::access::advice::Refused;
use crate::gate::access::check_roles;
use crate::gate::auth_scheme::OpenMode;
use crate::model::app::DialectShare;
use crate::model::error::{Code, Error, Result};
use crate::model::host::{Host, Origin};
use crate::model::method_override::Overrides;
use crate::model::oauth::well_known::WellKnown;
use crate::model::path::{Delivery, RequestPath};
use crate::model::record::User;
use crate::model::role::Role;
use crate::model::rule::{Demand, Demands, Target};
use crate::model::settings::{Settings, below};
use crate::model::time::Timestamp;

#[derive(Args)]
pub struct ExplainCommand {
    method: String,
    /// A whole URL, or only a path. A ws:// URL stands for a WebSocket
    url: String,
    /// Also say whether this user would get through
    #[arg(long)]
    pub user: Option<String>,
    /// The client's address, for rules with `from` [default: one on the internet]
    #[arg(long, value_name = "ADDRESS")]
    from: Option<IpAddr>,
    #[command(flatten)]
    pub server: ServerFlags,
}

#[derive(Default, Serialize)]
struct Explanation {
    /// As the rules see it.
    path: String,
    /// Null where no app is set up for the address.
    app: Option<String>,
    /// Where the gateway sends it.
    sent_to: Option<String>,
    /// What may be wrong with that app's settings.
    warnings: Vec<String>,
    /// Null on a route that Doorlatch answers itself.
    allowed: Option<bool>,
    reason: String,
    /// One for each way in which an app might read the request. All must be met.
    decided_by: Vec<Decider>,
}

#[derive(PartialEq, Serialize)]
struct Decider {
    rule: String,
    /// Null where the path is public.
    role: Option<Role>,
    project: Option<String>,
}

impl Decider {
    fn new(demands: &Demands<'_>, demand: &Demand<'_>) -> Self {
        let default = || "the default (no rule matches: viewer to read, operator to write or open a WebSocket)".into();
        Self {
            rule: demand.rule.map_or_else(default, ToString::to_string),
            role: demand.role,
            project: demand.project.or(demands.membership.project.as_deref()).map(str::to_owned),
        }
    }
}

/// A user, and the time at which they are judged.
type Caller<'a> = Option<(&'a User, Timestamp)>;

fn verdict(settings: &Settings, request: &Refused<'_>, caller: Caller<'_>) -> (bool, String) {
    let demands = request.demands;
    let lapse = caller.and_then(|(user, now)| settings.lapse_of(user).filter(|(at, _)| now >= *at));
    match caller.map(|(user, _)| user) {
        None => (false, "the request has no credential; add --user to try one".into()),
        Some(user) if user.disabled => (false, format!("{} is disabled", user.username)),
        Some(user) if let Some((_, provider)) = lapse => {
            (false, format!("{} must first sign in with {provider} again", user.username))
        }
        Some(user) if settings.must_enrol(user) && user.passkeys == 0 => {
            (false, format!("{} must first enrol TOTP", user.username))
        }
        Some(user) => match check_roles(&user.roles(), demands) {
            Ok(()) => (true, format!("{} has the role {} there", user.username, demands.lowest_of(&user.roles()))),
            Err(error) => (false, request.with_advice(error, Some(&user.roles()), false).cause()),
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
                    self.explain(engine.settings(), Some((&user, engine.now())), out)
                })
                .await
            }
        }
    }

    fn explain(&self, settings: &Settings, caller: Caller<'_>, out: Output) -> Result<()> {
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
            let client = self.from.unwrap_or(Target::FROM_AFAR).to_canonical();
            judge(
                settings,
                &Target { method: &method, overrides: &overrides.0, host: &host, path: &path, websocket, client },
                caller,
            )
        });
        let explanation = match judged {
            Err(error) if matches!(error.kind(), Code::Malformed | Code::MethodNotAllowed) => Explanation {
                path: raw.to_owned(),
                allowed: Some(false),
                reason: error.to_string(),
                ..Explanation::default()
            },
            judged => judged?,
        };
        out.show(&explanation, || {
            let mut lines = vec![format!("{method} {}", explanation.path)];
            let routed =
                explanation.app.as_ref().zip(explanation.sent_to.as_ref()).filter(|_| !settings.routes.is_empty());
            lines.extend(routed.map(|(app, sent_to)| format!("  is for the app {app}, at {sent_to}")));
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
            lines.extend(explanation.warnings.iter().map(|warning| format!("Warning: {warning}")));
            lines.join("\n")
        })
    }
}

fn judge(settings: &Settings, target: &Target<'_>, caller: Caller<'_>) -> Result<Explanation> {
    let (path, access) = (target.path.normalised().to_owned(), access_of(settings)?);
    let (app, dialect) =
        (access.apps().find(target.host, target.path.decoded()), dialect::find(settings.dialect.as_deref())?);
    let endpoints: Vec<&str> =
        dialect.into_iter().flat_map(|dialect| dialect.routes()).map(|(route, _)| route).collect();
    if dialect::endpoint_mount(&endpoints, app, target.path).is_some()
        || below(target.path.decoded(), &settings.prefix).is_some()
        || WellKnown::at(&settings.prefix, access.apps(), target.host, target.path.decoded()).is_some()
    {
        let reason = "Doorlatch answers this path itself, by the route's own policy; rules do not apply and the app never sees it".into();
        return Ok(Explanation { path, reason, ..Explanation::default() });
    }
    let demands = access.demands(app, target)?;
    let mcp = app.mcp_at(target.path);
    let is_public = demands.is_public() && mcp.is_none_or(|server| server.may_be_public(target.method, target.path));
    let request = Refused { app, target, demands: &demands, presets: &settings.presets };
    let (allowed, mut reason) =
        if is_public { (true, "the path is public".into()) } else { verdict(settings, &request, caller) };
    if mcp.is_some() {
        reason += ". This path leads to an MCP server, so each message is judged too, and each tool needs its own role";
    }
    if target.path.is_ambiguous() {
        reason += ". Apps could read this path in more than one way, so no public rule applies to it";
    }
    let has_open_mode = dialect.is_some_and(|dialect| dialect.auth_scheme(settings).open != OpenMode::Never);
    if has_open_mode && app.dialect == DialectShare::Whole && mcp.is_none() {
        reason += ". While this dialect has no token or password, open mode lets every request through";
    }
    if app.upstream().is_none() && !settings.routes.is_empty() {
        reason += ". No route matches and there is no upstream, so the gateway has no app for it";
    }
    let rest = below(&path, app.stripped_prefix()).filter(|rest| !rest.is_empty()).unwrap_or("/");
    let mut decided_by: Vec<Decider> = demands.iter().map(|demand| Decider::new(&demands, demand)).collect();
    decided_by.dedup();
    Ok(Explanation {
        app: app.upstream().map(|_| app.name.clone()),
        sent_to: app.upstream().map(|upstream| upstream.with_path(rest)),
        warnings: [access.apps().doubts_about_rules(settings), access.apps().doubts_about(app, settings)].concat(),
        path,
        allowed: Some(allowed),
        reason,
        decided_by,
    })
}
