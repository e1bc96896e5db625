//! The sizes beyond which a request is refused, before anything large is allocated.

use crate::{Malformed, require};

/// Attached UEs, and so user numbers.
pub const USERS: usize = 4096;
/// Subcarriers, with or without pilots.
pub const SUBCARRIERS: usize = 4096;
/// Pilot slots in a block, and in one estimate.
pub const SLOTS: usize = 256;
/// Slots in a block, pilots and data together.
pub const BLOCK_SLOTS: usize = 8192;
/// Slots in a cell's pilot book.
pub const BOOK_SLOTS: usize = 2 * SLOTS;
/// Pilot books in a cell.
pub const BOOKS: usize = 16;
/// Subcarriers × antennas: 4 MiB a channel.
pub const CHANNEL_ENTRIES: usize = 1 << 19;
/// Subcarriers × antennas × slots of a pilot book: 256 MiB.
pub const BOOK_ENTRIES: usize = 1 << 25;
/// Subcarriers × antennas × users of a cell: 2 GiB for one channel of each.
pub const CELL_ENTRIES: usize = 1 << 28;
/// The bytes of one gRPC message.
pub const MESSAGE_BYTES: usize = 16 << 20;
/// A host's receptions go in one message until it has this many bytes.
pub const BATCH_BYTES: usize = 256 << 10;
/// The bytes of a report that is not raw samples.
pub const REPORT_BYTES: usize = 1 << 17;
/// The bytes of a UE's name.
pub const NAME_BYTES: usize = 128;
/// The magnitude of a sample's real or imaginary part, which keeps every product finite in `f32`.
pub const MAGNITUDE: f32 = 1e15;

/// Checks the sizes of a channel, and of a pilot book for it.
pub fn check_sizes(subcarriers: usize, antennas: usize, slots: usize) -> Result<(), Malformed> {
    require!((1..=SUBCARRIERS).contains(&subcarriers), "{subcarriers} subcarriers: use 1 to {SUBCARRIERS}");
    require!((1..=SLOTS).contains(&slots), "{slots} slots: use 1 to {SLOTS}");
    let entries = subcarriers.saturating_mul(antennas);
    require!(
        entries <= CHANNEL_ENTRIES,
        "{subcarriers} subcarriers × {antennas} antennas exceed the limit of {CHANNEL_ENTRIES}: use fewer of either"
    );
    require!(
        entries * slots <= BOOK_ENTRIES,
        "{subcarriers} subcarriers × {antennas} antennas × {slots} slots exceed the limit of {BOOK_ENTRIES}: use fewer"
    );
    Ok(())
}

/// Checks a number of UE antennas. Together they take no more than one antenna's channel may.
pub fn check_ue_antennas(ue_antennas: usize, subcarriers: usize, antennas: usize) -> Result<(), Malformed> {
    require!(
        [1, 2, 4].contains(&ue_antennas),
        "UEs cannot have {ue_antennas} antennas: give --ue-antennas 1, 2 or 4"
    );
    let most = SUBCARRIERS.min(CHANNEL_ENTRIES / antennas.max(1)) / ue_antennas;
    require!(
        subcarriers <= most,
        "{subcarriers} subcarriers are too many for {antennas} antennas and {ue_antennas} at the UE: use at most {most}"
    );
    Ok(())
}

/// The most slots in a pilot book for channels of this size.
pub fn book_slots_for(subcarriers: usize, antennas: usize) -> usize {
    BOOK_SLOTS.min(BOOK_ENTRIES / (subcarriers * antennas).max(1))
}

/// Checks a number of subcarriers to interpolate to.
pub fn check_interpolation(
    all_subcarriers: usize,
    subcarriers: usize,
    antennas: usize,
) -> Result<(), Malformed> {
    require!(
        all_subcarriers >= subcarriers,
        "cannot interpolate to {all_subcarriers} subcarriers: use at least the {subcarriers} that carry pilots"
    );
    check_sizes(all_subcarriers, antennas, 1)
}

/// The most users that a cell with channels of this size takes.
pub fn users_for(subcarriers: usize, antennas: usize) -> usize {
    USERS.min(CELL_ENTRIES / (subcarriers * antennas).max(1))
}

/// Checks a UE's name.
pub fn check_name(name: &str) -> Result<(), Malformed> {
    require!((1..=NAME_BYTES).contains(&name.len()), "a name of {} bytes: use 1 to {NAME_BYTES}", name.len());
    require!(!name.chars().any(char::is_control), "the name {name:?} has a control character: remove it");
    Ok(())
}

/// Checks a power, such as that of the noise.
pub fn check_power(what: &str, power: f64) -> Result<(), Malformed> {
    require!(
        (0.0..=f64::from(MAGNITUDE).powi(2)).contains(&power),
        "{what} is {power}: use a number from 0 to 1e30"
    );
    Ok(())
}
