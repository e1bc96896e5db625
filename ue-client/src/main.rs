//! The `ue-client` program.

fn main() -> std::process::ExitCode {
    csiloop_service::parse_and_run("ue-client", csiloop_ue_client::Options::run)
}
