//! The `channel-emulator` program.

/// The system's allocator is slow with the aligned buffers that every block makes and frees.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    csiloop_service::parse_and_run("channel-emulator", csiloop_channel_emulator::Options::run)
}
