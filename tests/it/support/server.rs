//! The real binary, as a server and as a command line.

use std::io::{BufRead, BufReader, Write};
use std::net::SocketAddr;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::{Arc, Mutex};

use rustix::process::{Pid, Signal, kill_process};

use super::database::Storage;
use super::{App, Client, PASSWORD, Value, eventually};

/// How to run the binary. Clones share one data folder and database.
#[derive(Clone)]
pub struct Launch {
    pub storage: Arc<Storage>,
    /// For `serve` alone.
    flags: Vec<String>,
    env: Vec<(String, String)>,
}

pub struct Finished {
    pub status: ExitStatus,
    pub stdout: String,
    pub stderr: String,
}

impl Finished {
    #[track_caller]
    pub fn ok(self) -> Self {
        assert!(self.status.success(), "{}", self.stderr);
        self
    }

    /// Asserts a clean failure whose message holds `cause`.
    #[track_caller]
    pub fn fails_with(&self, cause: &str) {
        assert!(matches!(self.status.code(), Some(1 | 2)), "{}: {}{}", self.status, self.stdout, self.stderr);
        assert!(self.stderr.contains(cause), "no {cause:?} in: {}", self.stderr);
    }

    #[track_caller]
    pub fn json(self) -> Value {
        serde_json::from_str(&self.ok().stdout).unwrap()
    }
}

impl Launch {
    pub async fn new() -> Self {
        Self::on(Storage::new().await)
    }

    pub fn on(storage: Storage) -> Self {
        let env = storage.url.iter().map(|url| ("DOORLATCH_DATABASE_URL".to_owned(), url.clone())).collect();
        Self { storage: Arc::new(storage), flags: Vec::new(), env }
    }

    pub async fn guarding(app: &App) -> Self {
        Self::new().await.flags(&["--upstream", &app.url()])
    }

    pub fn flags(mut self, flags: &[&str]) -> Self {
        self.flags.extend(flags.iter().map(|flag| flag.to_string()));
        self
    }

    pub fn env(mut self, name: &str, value: &str) -> Self {
        self.env.push((name.to_owned(), value.to_owned()));
        self
    }

    /// Writes `doorlatch.toml`, which every command then reads.
    pub fn config(self, toml: impl AsRef<[u8]>) -> Self {
        self.write("doorlatch.toml", toml);
        self.env("DOORLATCH_CONFIG", "doorlatch.toml")
    }

    /// Writes a file in the binary's working folder.
    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        std::fs::write(self.storage.folder().join(name), content).unwrap();
    }

    pub fn command(&self, args: &[&str]) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_doorlatch"));
        command
            .args(args)
            .env_clear()
            .env("DOORLATCH_LISTEN", "127.0.0.1:0")
            .envs(self.env.clone())
            .current_dir(self.storage.folder());
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        command
    }

    pub async fn cli(&self, args: &[&str]) -> Finished {
        self.cli_with_input(args, "").await
    }

    pub async fn cli_with_input(&self, args: &[&str], input: &str) -> Finished {
        let mut child = self.command(args).spawn().unwrap();
        // A command that fails early never reads it.
        let _ = child.stdin.take().unwrap().write_all(input.as_bytes());
        let output = tokio::task::spawn_blocking(|| child.wait_with_output().unwrap()).await.unwrap();
        let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
        Finished { status: output.status, stdout: text(&output.stdout), stderr: text(&output.stderr) }
    }

    /// Adds a user whose password is [`PASSWORD`].
    pub async fn add_user(&self, name: &str, role: &str) -> Value {
        self.cli_with_input(&["user", "add", name, "--role", role, "--password-stdin", "--json"], PASSWORD).await.json()
    }

    /// Makes a service key, and returns its id and its secret.
    pub async fn add_key(&self, role: &str, more: &[&str]) -> (String, String) {
        let key = self.cli(&[&["key", "create", "test", "--json", "--role", role], more].concat()).await.json();
        (key["id"].as_str().unwrap().to_owned(), key["key"].as_str().unwrap().to_owned())
    }

    pub fn serve_command(&self) -> Command {
        let mut command = self.command(&["serve"]);
        command.args(&self.flags);
        command
    }

    pub async fn start(&self) -> Server {
        self.try_start(self.serve_command())
            .await
            .unwrap_or_else(|failed| panic!("the server did not start: {}", failed.stderr))
    }

    pub async fn refuses_to_start(&self, cause: &str) {
        self.try_start(self.serve_command()).await.err().expect("the server started").fails_with(cause);
    }

    pub async fn try_start(&self, mut command: Command) -> Result<Server, Finished> {
        let mut child = command.spawn().unwrap();
        let (log, stderr) = (Arc::new(Mutex::new(String::new())), BufReader::new(child.stderr.take().unwrap()));
        let writer = log.clone();
        let reader = std::thread::spawn(move || {
            stderr.lines().map_while(Result::ok).for_each(|line| *writer.lock().unwrap() += &format!("{line}\n"))
        });
        let mut server = Server { launch: self.clone(), address: ([127, 0, 0, 1], 0).into(), child, log };
        let started = eventually("the server to start", async || {
            let log = server.log();
            let listening = log
                .split_once("listening on ")
                .and_then(|(_, rest)| rest.split_once("://")?.1.split([' ', '"', '\n']).next());
            match listening {
                Some(address) => Some(Ok(address.parse::<SocketAddr>().unwrap())),
                None if reader.is_finished() => server.child.try_wait().unwrap().map(Err),
                None => None,
            }
        });
        match started.await {
            Ok(address) => {
                server.address.set_port(address.port());
                Ok(server)
            }
            Err(status) => Err(Finished { status, stdout: String::new(), stderr: server.log() }),
        }
    }
}

/// A running `doorlatch serve`. Dropping it is `kill -9`.
pub struct Server {
    pub launch: Launch,
    pub address: SocketAddr,
    child: Child,
    log: Arc<Mutex<String>>,
}

impl Server {
    pub fn client(&self) -> Client {
        Client::new(self.address)
    }

    pub fn log(&self) -> String {
        self.log.lock().unwrap().clone()
    }

    /// Waits for a log line that holds `text`, and returns the last such line.
    pub async fn logged(&self, text: &str) -> String {
        eventually(&format!("{text:?} in the log"), async || {
            self.log().lines().rfind(|line| line.contains(text)).map(str::to_owned)
        })
        .await
    }

    pub async fn setup_code(&self) -> String {
        let line = self.logged("/setup?code=").await;
        line.split_once("code=").unwrap().1.chars().take_while(char::is_ascii_alphanumeric).collect()
    }

    /// Completes setup, and returns a client signed in as `owner`.
    pub async fn owner(&self) -> Client {
        self.client().set_up(&self.setup_code().await).await
    }

    pub fn pid(&self) -> u32 {
        self.child.id()
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    pub async fn exited(&mut self) -> ExitStatus {
        eventually("the server to exit", async || self.child.try_wait().unwrap()).await
    }

    /// `kill -9`, then a new process on the same data. Its port is new too.
    pub async fn restart(self) -> Self {
        let launch = self.launch.clone();
        drop(self);
        launch.start().await
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
        if std::thread::panicking() {
            let log = self.log();
            eprintln!(
                "--- end of the server's log\n{}",
                &log[log.floor_char_boundary(log.len().saturating_sub(4000))..]
            );
        }
    }
}
