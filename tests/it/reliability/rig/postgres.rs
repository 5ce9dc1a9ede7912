//! A PostgreSQL server of the test's own, from Debian's package, that it may stop and start.

use std::fs::File;
use std::os::unix::fs::{PermissionsExt, chown};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command};

use rustix::process::{Pid, Signal, geteuid, kill_process};
use sqlx::{AnyConnection, AssertSqlSafe, Connection, Executor};

use crate::support::database::Storage;
use crate::support::eventually;

/// PostgreSQL refuses to run as root.
const NOBODY: u32 = 65534;

pub struct Postgres {
    folder: tempfile::TempDir,
    pub port: u16,
    server: Option<Child>,
}

/// Makes a file or folder the server's, and private, as it insists.
pub fn hand_over(path: &Path) {
    std::fs::set_permissions(path, PermissionsExt::from_mode(if path.is_dir() { 0o700 } else { 0o600 })).unwrap();
    if geteuid().is_root() {
        chown(path, Some(NOBODY), Some(NOBODY)).unwrap();
    }
}

fn program(name: &str) -> PathBuf {
    let versions = std::fs::read_dir("/usr/lib/postgresql").expect("the postgresql package is not installed");
    let programs = versions.map(|version| version.unwrap().path().join("bin").join(name));
    programs.filter(|program| program.exists()).max().expect("the postgresql package is not installed")
}

/// Below the range that the kernel hands out, so that nothing takes it while the server is down.
fn unused_port() -> u16 {
    let random = std::iter::repeat_with(|| 20_000 + (getrandom::u32().unwrap() % 10_000) as u16);
    random.take(100).find(|port| std::net::TcpListener::bind(("127.0.0.1", *port)).is_ok()).unwrap()
}

impl Postgres {
    pub async fn new() -> Self {
        let mut postgres = Self { folder: tempfile::tempdir().unwrap(), port: unused_port(), server: None };
        hand_over(postgres.folder.path());
        let mut initdb = postgres.command("initdb");
        initdb.args(["--username=postgres", "--auth=trust", "--encoding=UTF8", "--locale=C", "--no-sync"]);
        assert!(initdb.status().unwrap().success(), "{}", postgres.log());
        postgres.start().await;
        postgres
    }

    /// A replica, not yet started, that has all that this server has now and will get nothing more.
    pub fn copy(&self) -> Self {
        let copy = Self { folder: tempfile::tempdir().unwrap(), port: unused_port(), server: None };
        hand_over(copy.folder.path());
        let mut backup = copy.command("pg_basebackup");
        backup.args(["--checkpoint=fast", "--no-sync", "--dbname", &self.url()]);
        assert!(backup.status().unwrap().success(), "{}", copy.log());
        copy
    }

    pub async fn start_in_place_of(&mut self, stopped: &Self) {
        self.port = stopped.port;
        self.start().await;
    }

    fn command(&self, name: &str) -> Command {
        let log = File::options().create(true).append(true).open(self.folder.path().join("log")).unwrap();
        let mut command = Command::new(program(name));
        command.args(["-D", "data"]).current_dir(self.folder.path()).stdout(log.try_clone().unwrap()).stderr(log);
        if geteuid().is_root() {
            command.uid(NOBODY).gid(NOBODY);
        }
        command
    }

    fn log(&self) -> String {
        std::fs::read_to_string(self.folder.path().join("log")).unwrap()
    }

    fn url(&self) -> String {
        format!("postgres://postgres@127.0.0.1:{}/postgres", self.port)
    }

    pub async fn storage(&self) -> Storage {
        Storage::postgres(&self.url()).await
    }

    pub async fn execute(&self, sql: &str) {
        AnyConnection::connect(&self.url()).await.unwrap().execute(AssertSqlSafe(sql.to_owned())).await.unwrap();
    }

    /// Writes a file in the server's data folder.
    pub fn write(&self, name: &str, content: &str) {
        let path = self.folder.path().join("data").join(name);
        std::fs::write(&path, content).unwrap();
        hand_over(&path);
    }

    pub async fn start(&mut self) {
        sqlx::any::install_default_drivers();
        let mut command = self.command("postgres");
        // Only the process is ever stopped, never the machine, so syncing would add nothing but time.
        command.args(["-p", &self.port.to_string(), "-h", "127.0.0.1", "-k", "", "-N", "300", "-c", "fsync=off"]);
        self.server = Some(command.spawn().unwrap());
        eventually("PostgreSQL to start", async || {
            assert!(self.server.as_mut().unwrap().try_wait().unwrap().is_none(), "{}", self.log());
            AnyConnection::connect(&self.url()).await.ok()
        })
        .await;
    }

    /// An immediate shutdown: no checkpoint, so the next start is a crash recovery.
    pub fn stop(&mut self) {
        if let Some(mut server) = self.server.take() {
            let _ = kill_process(Pid::from_child(&server), Signal::QUIT);
            let _ = server.wait();
        }
    }

    pub async fn restart(&mut self) {
        self.stop();
        self.start().await;
    }
}

impl Drop for Postgres {
    fn drop(&mut self) {
        self.stop();
    }
}
