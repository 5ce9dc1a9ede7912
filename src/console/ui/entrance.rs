//! Where each app is entered from here, and where a person goes who named no destination.

use crate::engine::Identity;
use crate::gate::access::Access;
use crate::gate::{Gate, Visit};
use crate::model::app::App;
use crate::model::host::{Host, Origin};
use crate::model::path::{Delivery, RequestPath};
use crate::model::rule::Target;

pub const APPS_PAGE: &str = "/apps";

/// A page that is tried for each of a user's projects is tried for no more than this many.
const MOST_PROJECTS: usize = 32;

pub struct Entrance {
    /// `None` for an app on many hosts, if none of them is known.
    pub link: Option<String>,
    /// The host and path, to be read.
    pub label: String,
}

/// Whether `/` on this host would not do as a start: there are several apps, or the only one is elsewhere.
pub fn starts_at_apps_page(gate: &Gate, visit: &Visit<'_>) -> bool {
    let access = gate.access();
    let mut apps = access.apps().listed();
    match (apps.next(), apps.next()) {
        (None, _) => false,
        (Some(only), None) => {
            !gate.is_console_host(visit) && access.apps().find(&visit.host, "/").position != only.position
        }
        (Some(_), Some(_)) => true,
    }
}

/// The first host that leads to `app`. One that no host is stated for is sought where people already are.
fn host_of<'a>(gate: &'a Gate, access: &Access, visit: &Visit<'a>, app: &App) -> Option<Host<'a>> {
    let settings = gate.settings();
    let stated = |app: &App| app.route.host.as_ref().filter(|host| host.is_exact()).map(|host| host.example());
    let public = settings.public_url.iter().map(|public| public.host.clone());
    let known = stated(app).into_iter().chain([visit.host.clone()]).chain(public);
    known.chain(access.apps().listed().filter_map(stated)).find(|host| {
        let front = format!("{}/", app.route.prefix);
        settings.console_host.as_deref() != Some(host.name())
            && access.apps().find(host, &front).position == app.position
    })
}

/// The app's front page, and then the first page of each part that belongs to one of `projects`.
fn first_pages<'a>(app: &'a App, projects: &'a [&str]) -> impl Iterator<Item = String> + 'a {
    let rules = app.rules.top_level.iter().chain(&*app.rules.own);
    let of_projects = rules.flat_map(|rule| {
        let pattern = rule.path.to_string();
        let takes_any = pattern.contains("{project}");
        let its_own = projects.iter().filter(move |id| takes_any || rule.project.as_deref() == Some(id));
        its_own
            .take(MOST_PROJECTS)
            .map(move |id| pattern.replace("{project}", id).split('*').next().unwrap_or_default().to_owned())
    });
    std::iter::once(format!("{}/", app.route.prefix)).chain(of_projects)
}

/// `None` if the app's rules would not let this person in.
pub fn find(
    gate: &Gate,
    access: &Access,
    visit: &Visit<'_>,
    app: &App,
    (identity, projects): (&Identity, &[&str]),
) -> Option<Entrance> {
    let known = host_of(gate, access, visit, app);
    let pattern = app.route.host.as_ref();
    let host = known.clone().or_else(|| pattern.map(|hosts| hosts.example())).or(Host::parse("_").ok())?;
    let path = first_pages(app, projects).find(|path| {
        RequestPath::parse(path, Delivery::Normalised).is_ok_and(|path| {
            access.apps().find(&host, path.decoded()).position == app.position
                && access.admits(app, identity, &Target::page(&host, &path, visit.client))
        })
    })?;
    let shown_path = path.trim_end_matches('/');
    let Some(host) = known else {
        let label = pattern.map_or_else(|| format!("{path} on another host"), |hosts| format!("{hosts}{shown_path}"));
        return Some(Entrance { link: None, label });
    };
    // The settings name no port for an app, so it is taken to be that of our own pages.
    let Origin { https, host: own } = gate.home_origin(visit);
    let port = own.port().map(|port| format!(":{port}")).unwrap_or_default();
    let link = match host.name() == visit.host.name() {
        true => path.clone(),
        false => format!("{}://{}{port}{path}", if https { "https" } else { "http" }, host.name()),
    };
    Some(Entrance { link: Some(link), label: format!("{}{shown_path}", host.name()) })
}
