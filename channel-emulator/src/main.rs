//! The `channel-emulator` program.

fn main() -> std::process::ExitCode {
    csiloop_service::parse_and_run("channel-emulator", csiloop_channel_emulator::Options::run)
}
