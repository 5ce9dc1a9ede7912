//! A server under a descriptor limit, and its memory.

use std::process::{Command, Stdio};

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use crate::support::{Launch, Server};

/// Starts a server with both descriptor limits at `descriptors`. `TRIAL_BINARY` names another build to run.
pub async fn start_limited(launch: &Launch, descriptors: usize) -> Server {
    let Rlimit { maximum, .. } = getrlimit(Resource::Nofile);
    setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum }).unwrap();
    let serve = launch.serve_command();
    let binary = std::env::var_os("TRIAL_BINARY").unwrap_or_else(|| serve.get_program().to_owned());
    let mut shell = Command::new("/bin/sh");
    shell.args(["-c", &format!("ulimit -n {descriptors} && exec \"$@\""), "sh"]).arg(binary).args(serve.get_args());
    shell.env_clear().envs(serve.get_envs().filter_map(|(name, value)| Some((name, value?))));
    // Each worker takes descriptors, and the limit must mean the same on any machine.
    shell.env("DOORLATCH_WORKERS", "2").current_dir(launch.storage.folder()).stderr(Stdio::piped());
    launch.try_start(shell).await.unwrap_or_else(|failed| panic!("{}", failed.stderr))
}

fn megabytes(server: &Server, field: &str) -> usize {
    let status = std::fs::read_to_string(format!("/proc/{}/status", server.pid())).unwrap();
    let kibibytes = status.lines().find_map(|line| line.strip_prefix(field)?.trim().strip_suffix(" kB"));
    kibibytes.unwrap().parse::<usize>().unwrap() * 1024 / 1_000_000
}

pub fn resident_megabytes(server: &Server) -> usize {
    megabytes(server, "VmRSS:")
}

/// The most that was ever resident.
pub fn peak_megabytes(server: &Server) -> usize {
    megabytes(server, "VmHWM:")
}
