//! The frame around the console's pages: the menu, the heading, and the page that asks before a destructive step.

use askama::{DynTemplate, Template};

use super::entrance::APPS_PAGE;
use super::page::{Page, Reply};
use super::site::render;
use super::wording;

/// An entry of the menu.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Section {
    pub route: &'static str,
    label: &'static str,
    /// Shown below the heading of the section's first page.
    lead: &'static str,
    /// An SVG path on a grid of 20 by 20.
    icon: &'static str,
}

pub const OVERVIEW: Section = Section { route: "/", label: "Overview", lead: "", icon: "M4 16v-5M10 16V4M16 16V8" };
pub const APPS: Section = Section {
    route: APPS_PAGE,
    label: "Apps",
    lead: "What you can open with this account.",
    icon: "M3.5 3.5h5v5h-5zM11.5 3.5h5v5h-5zM3.5 11.5h5v5h-5zM11.5 11.5h5v5h-5z",
};
pub const KEYS: Section = Section {
    route: "/keys",
    label: "API keys",
    lead: "Keys let scripts and apps in without your password.",
    icon: "M10 13.5a3.5 3.5 0 1 1-7 0 3.5 3.5 0 0 1 7 0M9 11l7.5-7.5M14 6l2.5 2.5",
};
pub const PAIR: Section = Section {
    route: "/pair",
    label: "Pair a device",
    lead: "Give a phone, a TV or a terminal a key of its own, with a short code.",
    icon: "M7 2.5h6A1.5 1.5 0 0 1 14.5 4v12a1.5 1.5 0 0 1-1.5 1.5H7A1.5 1.5 0 0 1 5.5 16V4A1.5 1.5 0 0 1 7 2.5M9 14.5h2",
};
pub const ACCOUNT: Section = Section {
    route: "/account",
    label: "Account",
    lead: "How you sign in, and where you are signed in.",
    icon: "M13 6.5a3 3 0 1 1-6 0 3 3 0 0 1 6 0M4 17a6 4.5 0 0 1 12 0",
};
pub const USERS: Section = Section {
    route: "/users",
    label: "Users",
    lead: "Everyone who can sign in.",
    icon: "M10 7a2.5 2.5 0 1 1-5 0 2.5 2.5 0 0 1 5 0M2.5 16a5 4 0 0 1 10 0M13 4.5a2.5 2.5 0 0 1 0 5M15 12.5q2.5 1 2.5 3.5",
};
pub const PROJECTS: Section = Section {
    route: "/projects",
    label: "Projects",
    lead: "A project is an app, or a part of one, in which a person or a key can have a role of its own.",
    icon: "M3 15V5a1 1 0 0 1 1-1h4l2 2.5h6a1 1 0 0 1 1 1V15a1 1 0 0 1-1 1H4a1 1 0 0 1-1-1",
};
pub const CLIENTS: Section = Section {
    route: "/clients",
    label: "Clients",
    lead: "Apps that people sign in to with OpenID Connect, and the agents that they have let in.",
    icon: "M7.5 3v4M12.5 3v4M5 7h10v3a5 5 0 0 1-10 0zM10 15v2.5",
};
pub const ALL_KEYS: Section = Section {
    route: "/all-keys",
    label: "All keys",
    lead: "Every user’s keys and devices, and the service keys.",
    ..KEYS
};
pub const SESSIONS: Section = Section {
    route: "/sessions",
    label: "Sessions",
    lead: "Every browser and app that is signed in.",
    icon: "M4 4h12a1 1 0 0 1 1 1v7a1 1 0 0 1-1 1H4a1 1 0 0 1-1-1V5a1 1 0 0 1 1-1M7 16.5h6M10 13v3.5",
};
pub const LOCKOUTS: Section = Section {
    route: "/lockouts",
    label: "Lockouts",
    lead: "Addresses that may not sign in for now, after too many failed attempts.",
    icon: "M5.5 9h9a1 1 0 0 1 1 1v6a1 1 0 0 1-1 1h-9a1 1 0 0 1-1-1v-6a1 1 0 0 1 1-1M7 9V6a3 3 0 0 1 6 0v3",
};
pub const AUDIT: Section = Section {
    route: "/audit",
    label: "Audit log",
    lead: "Sign-ins and changes, newest first. Times are in UTC.",
    icon: "M4 5h12M4 10h12M4 15h7",
};

#[derive(Template)]
#[template(path = "layout/shell.html")]
struct Shell<'a> {
    page: &'a Page,
    menus: Vec<(&'a str, &'a [Section])>,
    current: Section,
    is_first_page: bool,
    title: &'a str,
    content: String,
}

#[derive(Template)]
#[template(path = "layout/lone.html")]
struct Lone<'a> {
    page: &'a Page,
    section: Section,
    content: String,
}

/// Its button posts to the address that asked.
#[derive(Template)]
#[template(path = "parts/question.html")]
pub struct Question<'a> {
    page: &'a Page,
    consequence: &'a str,
    button: &'a str,
    back: String,
    pub is_destructive: bool,
}

impl Page {
    pub fn screen(&self, current: Section, title: &str, content: &dyn DynTemplate) -> Reply {
        let mut menus: Vec<(&str, &[Section])> = vec![("", &[OVERVIEW, APPS, KEYS, PAIR, ACCOUNT])];
        if self.actor.is_admin() {
            menus.push(("Admin", &[USERS, PROJECTS, CLIENTS, ALL_KEYS, SESSIONS, LOCKOUTS, AUDIT]));
        }
        let is_first_page = title == current.label && self.path() == self.url(current.route);
        let shell = Shell { page: self, menus, current, is_first_page, title, content: self.with_messages(content)? };
        self.site.document(title, &render(&shell)?, true)
    }

    /// The page that the menu leads to.
    pub fn first_screen(&self, section: Section, content: &dyn DynTemplate) -> Reply {
        self.screen(section, section.label, content)
    }

    /// A [`first_screen`](Self::first_screen) with no menu, for a host where the rest of the console is not served.
    pub fn lone_screen(&self, section: Section, content: &dyn DynTemplate) -> Reply {
        let lone = Lone { page: self, section, content: self.with_messages(content)? };
        self.site.document(section.label, &render(&lone)?, true)
    }

    /// Cancel leads to the route `back`.
    pub fn question<'a>(&'a self, consequence: &'a str, button: &'a str, back: &str) -> Question<'a> {
        Question { page: self, consequence, button, back: self.url(back), is_destructive: true }
    }
}
