//! Root runs commands in the folder of the user who serves from it.

use std::process::Command;

use crate::support::PASSWORD;

const AS_SERVICE: &str = "setpriv --reuid 4242 --regid 4243 --clear-groups";

/// Holds the binary, a backup with its secret, and the service user's folder `home`.
struct Machine(tempfile::TempDir);

impl Machine {
    fn new() -> Self {
        let machine = Self(tempfile::tempdir().unwrap());
        let (binary, fixtures) =
            (env!("CARGO_BIN_EXE_doorlatch"), concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures"));
        machine.run(&format!(
            "chmod 755 . && install '{binary}' doorlatch && cp '{fixtures}'/format1/backup '{fixtures}'/format1/secret \
             '{fixtures}'/import/htpasswd . && install -d -m 700 -o 4242 -g 4243 home"
        ));
        machine
    }

    fn try_run(&self, script: &str) -> std::process::Output {
        let sudo: &[&str] = if rustix::process::geteuid().is_root() { &[] } else { &["sudo", "-n"] };
        let words = [sudo, &["env", "-i", "PATH=/usr/bin:/bin", "sh", "-ec", script]].concat();
        Command::new(words[0]).args(&words[1..]).current_dir(self.0.path()).output().unwrap()
    }

    /// As root.
    #[track_caller]
    fn run(&self, script: &str) -> String {
        let done = self.try_run(script);
        assert!(done.status.success(), "{script}: {}", String::from_utf8_lossy(&done.stderr));
        String::from_utf8(done.stdout).unwrap()
    }
}

impl Drop for Machine {
    fn drop(&mut self) {
        self.try_run("rm -rf ./*");
    }
}

#[test]
#[ignore = "needs root"]
fn what_root_makes_in_a_users_folder_is_that_users() {
    let machine = Machine::new();
    // Killed, so that the files beside the database stay.
    let serve = "./doorlatch serve --listen 127.0.0.1:0 $AT 2>log & \
                 timeout 30 sh -c 'until grep -qs listening log; do sleep 0.05; done' || true; kill -9 $!; wait; \
                 grep -q listening log; rm log; test -s home/doorlatch.db-wal";
    let restore = "./doorlatch restore backup $AT; install -o 4242 -g 4243 -m 600 secret home/";
    let add_user = format!("echo {PASSWORD} | ./doorlatch user add ann --role owner --password-stdin $AT");
    for (place, script) in [
        ("--data-dir home", restore),
        ("--data-dir home", "install -m 600 secret home/; ./doorlatch restore backup $AT"),
        ("--data-dir home", serve),
        ("--data-dir home/deep/data", &add_user),
        ("--data-dir home", "./doorlatch import htpasswd htpasswd $AT; ./doorlatch backup home/backup $AT"),
        ("--data-dir home/data --database-url sqlite://home/other.db", &add_user),
    ] {
        machine.run(&format!("AT='{place}'; {script}"));
        assert_eq!(machine.run("find home ! -uid 4242 -o ! -gid 4243 -o -perm /077"), "", "{script}");
        machine.run(&format!("{AS_SERVICE} ./doorlatch key create ci --role viewer {place}; rm -r home/*"));
    }
}

#[test]
#[ignore = "needs root"]
fn root_gives_away_nothing_else() {
    let machine = Machine::new();
    machine.run(
        "mkdir roots; touch roots/file; install -d -o 4242 -m 1777 shared; ln -s ../roots home/link; \
         ./doorlatch user list --data-dir roots/data; \
         ./doorlatch user list --data-dir home/link/more; \
         ./doorlatch user list --data-dir shared/data; \
         ./doorlatch backup home/backup --data-dir roots/data; \
         ln -s ../roots/file home/doorlatch.db; ./doorlatch user list --data-dir home",
    );
    for link in ["ln -s ../../roots/secret", "ln roots/secret"] {
        machine.run(&format!(
            "install -d -o 4242 home/new; install -m 600 secret roots/; {link} home/new/secret; \
             ./doorlatch restore backup --data-dir home/new; rm -r home/new; test $(stat -c %u roots/secret) = 0"
        ));
    }
    assert_eq!(machine.run("find roots shared/data home/backup ! -uid 0"), "");
    let dangling = machine.try_run("ln -sf ../roots/new home/doorlatch.db; ./doorlatch restore backup --data-dir home");
    assert!(!dangling.status.success());
    machine.run("test ! -e roots/new");
}

#[test]
#[ignore = "needs root"]
fn a_file_that_cannot_be_given_to_the_folders_owner_is_not_left_there() {
    let machine = Machine::new();
    let refused = machine.try_run("setpriv --bounding-set -chown ./doorlatch restore backup --data-dir home");
    assert!(String::from_utf8_lossy(&refused.stderr).contains("cannot be given to the folder's owner"), "{refused:?}");
    assert_eq!(machine.run("ls -A home"), "");
}
