//! The `bs-server` program.

fn main() -> std::process::ExitCode {
    csiloop_service::parse_and_run("bs-server", csiloop_bs_server::Options::run)
}
