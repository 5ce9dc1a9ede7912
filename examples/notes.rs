//! A shared list of notes, with setup, login, keys and the console from Doorlatch.
//!
//! Run `cargo run --example notes`, and open the link that it prints. An argument sets the address to listen on.

use std::net::SocketAddr;

use axum::extract::ws::{WebSocket, WebSocketUpgrade};
use axum::extract::{Form, State};
use axum::http::StatusCode;
use axum::response::{Html, Redirect, Response};
use axum::routing::get;
use axum::{Json, Router};
use doorlatch::{Doorlatch, Error, Principal, Role};
use serde::{Deserialize, Serialize};
use tokio::sync::watch;

#[derive(Clone, Serialize)]
struct Note {
    author: String,
    text: String,
}

#[derive(Deserialize)]
struct Draft {
    text: String,
}

type Notes = watch::Sender<Vec<Note>>;

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let latch = Doorlatch::builder().set("app.name", "Notes").public("/health").build().await?;
    let app = Router::new()
        .route("/", get(Html(PAGE)))
        .route("/health", get("ok"))
        .route("/notes", get(list).post(add).delete(clear))
        .route("/live", get(live))
        .layer(latch.layer())
        .merge(latch.router())
        .with_state(Notes::default());

    let address = std::env::args().nth(1).unwrap_or_else(|| "127.0.0.1:3000".into());
    let listener = tokio::net::TcpListener::bind(address).await?;
    println!("Open http://{}{}", listener.local_addr()?, latch.setup_path().await?.unwrap_or_default());
    Ok(axum::serve(listener, app.into_make_service_with_connect_info::<SocketAddr>()).await?)
}

// With no rule of the app's own, a viewer may read and an operator may write.
async fn list(State(notes): State<Notes>) -> Json<Vec<Note>> {
    Json(notes.borrow().clone())
}

async fn add(caller: Principal, State(notes): State<Notes>, Form(draft): Form<Draft>) -> Redirect {
    notes.send_modify(|notes| notes.push(Note { author: caller.name().to_owned(), text: draft.text }));
    Redirect::to("/")
}

async fn clear(caller: Principal, State(notes): State<Notes>) -> Result<StatusCode, Error> {
    caller.require(Role::Admin)?;
    notes.send_replace(Vec::new());
    Ok(StatusCode::NO_CONTENT)
}

async fn live(caller: Principal, State(notes): State<Notes>, upgrade: WebSocketUpgrade) -> Response {
    upgrade.on_upgrade(async move |socket| {
        tokio::select! {
            () = send_every_change(socket, notes.subscribe()) => {}
            () = caller.revoked() => {}
        }
    })
}

async fn send_every_change(mut socket: WebSocket, mut notes: watch::Receiver<Vec<Note>>) {
    notes.mark_changed();
    loop {
        tokio::select! {
            Ok(()) = notes.changed() => {
                let json = serde_json::json!(*notes.borrow_and_update()).to_string();
                let Ok(()) = socket.send(json.into()).await else { return };
            }
            received = socket.recv() => {
                let Some(Ok(_)) = received else { return };
            }
        }
    }
}

const PAGE: &str = r#"<!doctype html>
<html lang="en">
<meta charset="utf-8">
<title>Notes</title>
<h1>Notes</h1>
<ul id="notes"></ul>
<form method="post" action="/notes"><label>Note <input name="text" required></label> <button>Add</button></form>
<p><a href="/_latch/">Account and keys</a></p>
<script>
  const item = note => Object.assign(document.createElement("li"), { textContent: `${note.author}: ${note.text}` });
  const show = notes => document.getElementById("notes").replaceChildren(...notes.map(item));
  fetch("/notes").then(answer => answer.json()).then(show);
  new WebSocket(location.origin.replace("http", "ws") + "/live").onmessage = event => show(JSON.parse(event.data));
</script>
"#;
