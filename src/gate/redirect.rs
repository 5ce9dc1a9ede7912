//! The way to the login page, and back.

use http::header::REFERER;
use url::Url;

use super::{Gate, Visit};
use crate::model::host::Origin;

/// A longer return address would make a header that proxies refuse; nginx allows 4 KiB by default.
const LONGEST_NEXT: usize = 3000;

impl Gate {
    /// `public_url`, if it is another origin and a cookie set there would reach this host.
    pub(super) fn central_login(&self, visit: &Visit<'_>) -> Option<&Origin> {
        let public = self.settings().public_url.as_ref()?;
        let is_same_name = public.host.name() == visit.host.name();
        // With `domain`, the port of `public_url` is a guess, and the one that this visitor used is known to work.
        if is_same_name && !self.settings().domains.is_empty() {
            return None;
        }
        let shares_cookie = is_same_name || (self.cookie_domain(visit).is_some() && !visit.host.is_internal());
        // The console's host keeps its cookie to itself.
        let keeps_cookie = self.settings().console_host.as_deref() == Some(public.host.name());
        (shares_cookie && !keeps_cookie && *public != visit.origin()).then_some(public)
    }

    /// The address of `page`, such as `/login`, with a `next` that leads back to this visit.
    /// Proxies resolve a relative address against the wrong host, so forward auth asks for an `absolute` one.
    pub fn detour(&self, visit: &Visit<'_>, page: &str, absolute: bool) -> String {
        self.detour_to(visit, page, absolute, &visit.target())
    }

    /// A [`detour`](Self::detour) that leads back to `target` on this visit's host.
    pub fn detour_to(&self, visit: &Visit<'_>, page: &str, absolute: bool, target: &str) -> String {
        let (base, next) = match self.central_login(visit) {
            Some(public) => (public.to_string(), format!("{}{target}", visit.origin())),
            None if absolute => (visit.origin().to_string(), target.to_owned()),
            None => (String::new(), target.to_owned()),
        };
        let query =
            |next: &str| format!("?next={}", form_urlencoded::byte_serialize(next.as_bytes()).collect::<String>());
        let mut choices = [&next, next.split('?').next().unwrap_or_default()].into_iter().map(query);
        format!(
            "{base}{}{}",
            self.settings().own_path(page),
            choices.find(|query| query.len() <= LONGEST_NEXT).unwrap_or_default()
        )
    }

    /// Where to return in place of a form's own address, which may take nothing but posts.
    pub fn page_of_form(&self, visit: &Visit<'_>) -> String {
        let referer = visit.text(&REFERER).and_then(Origin::split_url);
        let own = referer.filter(|(origin, _)| self.is_own_origin(visit, &origin.to_string()));
        let page = own.and_then(|(_, target)| self.safe_next(visit, target));
        let front_page = || format!("{}/", self.access().app_of(visit).route.prefix);
        page.filter(|page| page.starts_with('/')).unwrap_or_else(front_page)
    }

    /// `next`, if it leads to this host or one that shares its login. It is parsed as a browser would parse it,
    /// and what was parsed is what is returned.
    pub fn safe_next(&self, visit: &Visit<'_>, next: &str) -> Option<String> {
        if next.is_empty() || next.chars().any(char::is_control) {
            return None;
        }
        let here = Url::parse(&visit.origin().to_string()).ok()?;
        let url = here.join(next).ok()?;
        let target = &url[url::Position::BeforePath..];
        if !matches!(url.scheme(), "http" | "https") || !url.username().is_empty() || url.password().is_some() {
            return None;
        }
        if url.origin() == here.origin() {
            // `//host` would be read as another host once the origin is left off.
            return (!target.starts_with("//")).then(|| target.to_owned());
        }
        let (origin, _) = Origin::split_url(url.as_str())?;
        let settings = self.settings();
        let same_host = settings.public_url.as_ref().is_some_and(|public| public.host.name() == origin.host.name());
        (same_host || settings.cookie_domain.as_ref().is_some_and(|domain| origin.host.is_within(domain)))
            .then(|| url.to_string())
    }

    /// The console's home on `console.host`, by the scheme and port that this visit used.
    pub fn console_url(&self, visit: &Visit<'_>) -> Option<String> {
        let mut url = Url::parse(&visit.origin().to_string()).ok()?.join(&self.settings().own_path("/")).ok()?;
        url.set_host(Some(self.settings().console_host.as_deref()?)).ok().map(|()| url.to_string())
    }

    /// The start of a link that someone will open elsewhere.
    pub fn base_url(&self, visit: &Visit<'_>) -> String {
        self.home_origin(visit).to_string()
    }
}
