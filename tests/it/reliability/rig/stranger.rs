//! The requests of `public_routes.txt`, and the servers that they are for.

use std::net::Ipv4Addr;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicU32, Ordering};

use bytes::Bytes;
use http::Request;
use http_body_util::Full;

use super::cluster::launch_on;
use crate::support::database::Storage;
use crate::support::passkey::Passkey;
use crate::support::{Client, Launch, json};

const TABLE: &str = include_str!("../public_routes.txt");

/// Of a kind that is not contacted until a browser comes back with its cookie, which no row has.
const PROVIDER: &str = "[[provider]]\nid = 'corp'\nkind = 'github'\nissuer = 'http://127.0.0.1:1'\nclient_id = 'ours'";

/// An assertion and a registration. Neither has a character that a form would have to escape.
static ANSWERS: LazyLock<(String, String)> = LazyLock::new(|| {
    let browser = Client::new((Ipv4Addr::LOCALHOST, 80).into()).header("host", "localhost");
    let options = json!({ "challenge": "A".repeat(64), "rp": { "id": "localhost" }, "user": { "id": "ZXZl" } });
    let mut passkey = Passkey::new();
    let registration = passkey.create(&browser, &options).to_string();
    (passkey.get(&browser, &options).to_string(), registration)
});

/// A token with a right checksum, so that only the database can say that it is wrong.
pub fn plausible(prefix: &str, number: u32) -> String {
    let body = format!("{prefix}{number:052}");
    format!("{body}{:08x}", crc32fast::hash(body.as_bytes()))
}

#[derive(Clone, Copy)]
pub struct Attempt {
    pub line: &'static str,
    pub status: u16,
    pub answer: &'static str,
    headers: &'static str,
    body: &'static str,
}

impl Attempt {
    /// With fresh secrets, and through a proxy so that no dialect takes the caller for a local one.
    pub fn request(&self, source: Ipv4Addr, cookie: &str) -> Request<Full<Bytes>> {
        static NUMBER: AtomicU32 = AtomicU32::new(0);
        let number = NUMBER.fetch_add(1, Ordering::Relaxed);
        let fill = |text: &str| {
            let text = text.replace("#KEY", &plausible("latch_", number)).replace("#COOKIE", cookie);
            let text = text.replace("#ASSERTION", &ANSWERS.0).replace("#REGISTRATION", &ANSWERS.1);
            let text = text.replace("#ACCESS", &plausible("latcha_", number));
            text.replace("#REFRESH", &plausible("latchr_", number)).replace("#N", &number.to_string())
        };
        let (method, target) = self.line.split_once(' ').unwrap();
        let mut request = Request::builder().method(method).uri(format!("http://localhost{}", fill(target)));
        for (name, value) in self.headers.split(" & ").filter_map(|header| header.split_once(": ")) {
            request = request.header(name, fill(value));
        }
        let body = fill(self.body);
        let request = request.header("x-forwarded-for", source.to_string()).header("content-length", body.len());
        request.body(Full::new(body.into())).unwrap()
    }
}

pub struct Site {
    pub name: &'static str,
    pub attempts: Vec<Attempt>,
}

pub fn sites() -> Vec<Site> {
    let attempt = |row: &'static str| {
        let [line, status, answer, headers, body] = row.split('|').map(str::trim).collect::<Vec<_>>()[..] else {
            panic!("not five columns: {row}")
        };
        Attempt { line, status: status.parse().unwrap(), answer, headers, body }
    };
    let site = |section: &'static str| {
        let (name, rows) = section.split_once("]\n").unwrap();
        Site { name, attempts: rows.lines().filter(|row| !row.is_empty()).map(attempt).collect() }
    };
    TABLE.split("\n[").skip(1).map(site).collect()
}

impl Site {
    /// Unless the site is new, its owner is `admin`. Every loopback address may ask as a proxy.
    pub async fn launch(&self) -> Launch {
        let launch = launch_on(Storage::new().await).await.flags(&["--trusted-proxy", "127.0.0.0/8", "--mcp", "/mcp"]);
        let launch = launch.config(PROVIDER).env("DOORLATCH_DIALECT", self.name.trim_end_matches(" new"));
        if !self.name.ends_with(" new") {
            launch.add_user("admin", "owner").await;
        }
        launch.env("MILADY_API_TOKEN", "chosen by a person").env("ADMIN_KEY", "chosen by a person")
    }
}

/// The name of the native session cookie, which differs between installations.
pub async fn cookie_name(server: &crate::support::Server) -> String {
    let document = server.client().get("/_latch/openapi.json").await.json();
    document["components"]["securitySchemes"]["cookie"]["name"].as_str().unwrap().to_owned()
}
