//! The `doorlatch` binary.

fn main() -> std::process::ExitCode {
    doorlatch::run_binary()
}
