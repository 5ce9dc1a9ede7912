//! Server-rendered pages: signing in, and the console behind it.
//!
//! Every page is a plain form. GET shows it or asks first, and POST to the same address does the work.
//! [`routing`] admits the caller and turns errors into pages, so a handler only calls the engine.

mod oauth;
mod pages;
mod routing;
mod sign_in;
mod ui;

use std::sync::Arc;

use axum::Router;
use axum::response::Response;

use crate::federation::Federation;
use crate::gate::visit::browser::Window;
use crate::gate::{Gate, Visit};
use crate::model::error::{Error, Result};
use crate::oauth::{ACTIVATE, AUTHORIZE, Documents, LOGOUT};
use oauth::{activate, authorize};
use pages::{
    account, apps, audit, clients, connections, keys, lockouts, overview, pairing, passkeys, projects, providers,
    sessions, users,
};
use routing::Access::{Admin, Anyone, Client, Member, Session};
use routing::Routes;
pub use sign_in::ENROL_PAGE;
use sign_in::{callback, login, logout, setup, two_step, welcome};
pub use ui::entrance::APPS_PAGE;
pub use ui::failure::BarePage;
use ui::failure::{self, Whereabouts};
use ui::site::Site;

pub struct Console {
    site: Arc<Site>,
}

impl Console {
    pub fn new(gate: &Arc<Gate>, federation: Federation, documents: &Arc<Documents>) -> Result<Self> {
        Ok(Self { site: Arc::new(Site::new(gate.settings(), federation, documents)?) })
    }

    pub fn router(&self) -> Router<Arc<Gate>> {
        Routes::new(&self.site)
            .form(Anyone, "/setup", setup::setup_form, setup::set_up)
            .form(Anyone, "/login", login::login_form, login::log_in)
            .view(Anyone, "/login/provider/{id}", login::go_to_provider)
            .view(Anyone, "/login/provider/{id}/callback", callback::come_back)
            .form(Anyone, "/logout", logout::logout_form, logout::log_out)
            .form(Anyone, "/welcome", welcome::welcome_form, welcome::choose_way_in)
            .form(Anyone, "/device", pairing::device_form, pairing::pair_device)
            .form(Client, AUTHORIZE, authorize::respond, authorize::respond)
            .form(Client, LOGOUT, oauth::logout::respond, oauth::logout::respond)
            .form(Session, ENROL_PAGE, two_step::introduce, two_step::start)
            .form(Session, "/enrol/scan", two_step::scan_form, two_step::confirm)
            .view(Session, APPS_PAGE, apps::show)
            .view(Member, "/", overview::show)
            .view(Member, "/account", account::show)
            .form(Member, "/account/profile", account::profile_form, account::save_profile)
            .form(Member, "/account/password", account::password_form, account::change_password)
            .form(Member, "/account/password/remove", account::ask_to_remove_password, account::remove_password)
            .form(Member, "/account/passkeys/new", passkeys::add_form, passkeys::add)
            .form(Member, "/account/passkeys/{id}", passkeys::rename_form, passkeys::rename)
            .form(Member, "/account/passkeys/{id}/remove", passkeys::ask_to_remove_own, passkeys::remove_own)
            .form(Member, "/account/providers", account::show, providers::link)
            .form(Member, "/account/providers/{id}/remove", providers::ask_to_unlink_own, providers::unlink_own)
            .form(Member, "/account/connections/{id}/remove", connections::ask_to_remove, connections::remove)
            .form(Member, "/account/recovery-codes", two_step::renew_form, two_step::renew_codes)
            .form(Member, "/account/two-step-off", two_step::turn_off_form, two_step::turn_off)
            .form(Member, "/account/sign-out-others", sessions::ask_to_end_others, sessions::end_others)
            .form(Member, "/sessions/{id}/end", sessions::ask_to_end, sessions::end)
            .view(Member, "/keys", keys::list_own)
            .form(Member, "/keys/new", keys::create_form, keys::create)
            .view(Member, "/keys/{id}", keys::show)
            .form(Member, "/keys/{id}/rotate", keys::rotate_form, keys::rotate)
            .form(Member, "/keys/{id}/revoke", keys::ask_to_revoke, keys::revoke)
            .form(Member, "/pair", pairing::start_form, pairing::start)
            .view(Member, "/pair/{id}", pairing::outcome)
            .form(Member, ACTIVATE, activate::respond, activate::respond)
            .view(Admin, "/users", users::list)
            .form(Admin, "/invite", users::invite_form, users::invite)
            .form(Admin, "/users/{user}", users::show, users::save)
            .form(Admin, "/users/{user}/{action}", users::ask, users::act)
            .form(Admin, "/users/{user}/passkeys/{id}/remove", passkeys::ask_to_remove, passkeys::remove)
            .form(Admin, "/users/{user}/providers/{id}/remove", providers::ask_to_unlink, providers::unlink)
            .form(Admin, "/projects", projects::list, projects::add)
            .form(Admin, "/projects/{id}", projects::show, projects::grant)
            .form(Admin, "/projects/{id}/remove", projects::ask_to_remove, projects::remove)
            .form(Admin, "/projects/{id}/members/{user}/remove", projects::ask_to_withdraw, projects::withdraw)
            .view(Admin, "/clients", clients::list)
            .form(Admin, "/clients/new", clients::add_form, clients::add)
            .view(Admin, "/clients/{id}", clients::show)
            .form(Admin, "/clients/{id}/edit", clients::edit_form, clients::edit)
            .form(Admin, "/clients/{id}/rotate", clients::ask_to_rotate, clients::rotate)
            .form(Admin, "/clients/{id}/remove", clients::ask_to_remove, clients::remove)
            .view(Admin, "/all-keys", keys::list_all)
            .view(Admin, "/sessions", sessions::list)
            .form(Admin, "/lockouts", lockouts::list, lockouts::unlock)
            .view(Admin, "/audit", audit::list)
            .view(Admin, "/audit.csv", audit::export)
            .finish()
    }

    /// Lets the Apps page ask these whether they answer.
    #[cfg(feature = "cli")]
    pub fn watch(&self, upstreams: Arc<arc_swap::ArcSwap<crate::proxy::upstream::Upstreams>>) {
        self.site.probes.upstreams.get_or_init(|| upstreams);
    }

    /// The page that a person sees in place of the app: "no access", "the app is down" and their like.
    pub fn error_page(&self, gate: &Gate, visit: &Visit<'_>, error: Error) -> Response {
        failure::page(&self.site, Whereabouts::of(&self.site, gate, visit), error)
    }

    /// An [`error_page`](Self::error_page) for a request of which no more is known.
    pub fn failure_page(&self, window: Window, error: Error) -> Response {
        failure::page(&self.site, Whereabouts::unknown(&self.site, window), error)
    }
}
