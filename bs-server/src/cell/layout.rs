//! The cell's sizes, from its settings and from the file that the emulator replays.

use csiloop_feedback::Terms;
use csiloop_proto::{Malformed, limits, require, samples, v1};
use csiloop_scenarios::{CellSettings, Pace};

use super::assignment::Catalogue;
use super::data::new_mac;
use super::pilots::check_room;
use super::reporting::{check_names, malformed, plain_attachment};

/// Adopts the file's sizes where the settings give none. The emulator refuses those that do not fit.
pub fn layout_for(settings: &CellSettings, file: &v1::Description) -> Result<v1::CellLayout, Malformed> {
    let layout = sizes(settings, file)?;
    check_names(settings)?;
    new_mac(settings, &layout)?;
    // Every scheme has to suit the sizes, and the schemes that run at one time have to fit a block.
    let timelines = settings.distinct_users().into_iter().map(|user| settings.of_user(user));
    let (timelines, mut catalogue) =
        (timelines.collect::<Result<Vec<_>, _>>().map_err(malformed)?, Catalogue::default());
    for block in std::iter::once(0).chain(settings.events().iter().map(|event| event.block)) {
        let current =
            timelines.iter().filter_map(|timeline| timeline.iter().rfind(|(first, _)| *first <= block));
        let all = current
            .map(|(_, own)| catalogue.get(own, &layout, Terms::REVISION))
            .collect::<Result<Vec<_>, _>>()?;
        check_room(all.iter().map(AsRef::as_ref), settings.slot_limit())?;
    }
    Ok(layout)
}

/// Checks what it can before the emulator is reached. A file may yet give sizes that suit the scheme.
pub(crate) fn check_early(settings: &CellSettings) -> Result<(), Malformed> {
    match (settings.array, settings.subcarriers) {
        (Some(_), Some(_)) => layout_for(settings, &Default::default()).map(drop),
        _ => sizes(settings, &Default::default()).and_then(|_| check_names(settings)),
    }
}

/// An emulator that ignores a delay would give numbers that flatter.
pub(crate) fn check_emulator(settings: &CellSettings, emulator: &v1::Description) -> Result<(), Malformed> {
    let variants = settings.variants().map_err(malformed)?;
    let needs = [
        ("harq", settings.has_link_adaptation()),
        ("mixed-schemes", variants.len() > 1),
        ("delay", settings.feedback_delay_ms > 0.0),
        ("schemes", variants.iter().any(|own| plain_attachment(own).is_none())),
        ("ue-antennas", settings.ue_antennas > Some(1)),
    ];
    for (feature, is_needed) in needs {
        let has_it = emulator.features.iter().any(|known| known == feature);
        require!(
            has_it || !is_needed,
            "the emulator lacks the feature `{feature}`, which this cell needs: use a newer one"
        );
    }
    Ok(())
}

fn sizes(settings: &CellSettings, file: &v1::Description) -> Result<v1::CellLayout, Malformed> {
    let array =
        settings.array.or_else(|| file.array.parse().ok()).unwrap_or_else(|| settings.array_or_default());
    let of_file = Some(file.subcarriers as usize).filter(|&subcarriers| subcarriers > 0);
    // Asking for all of a file's rows gives those that are in use.
    let asked =
        settings.subcarriers.filter(|&asked| asked != file.subcarriers as usize + file.unused_rows as usize);
    let subcarriers = asked.or(of_file).unwrap_or_else(|| settings.subcarriers_or_default());
    let positions = if of_file == Some(subcarriers) { file.subcarrier_positions.clone() } else { Vec::new() };
    limits::check_sizes(
        positions.last().map_or(subcarriers, |&last| last as usize + 1),
        array.antennas(),
        settings.slot_limit(),
    )?;
    let ue_antennas = settings.ue_antennas.unwrap_or(file.ue_antennas.max(1) as usize);
    limits::check_ue_antennas(ue_antennas, subcarriers, array.antennas())?;
    let layers = settings.streams * settings.rank_limit(ue_antennas);
    let references = if ue_antennas > 1 { layers.min(array.antennas()).min(limits::SLOTS) } else { 1 };
    let data_bytes = settings.data_subcarriers.min(subcarriers)
        * (settings.data_slots + references)
        * (array.antennas() * samples::SAMPLE_BYTES + 5 * layers);
    let beam_bytes =
        settings.data_subcarriers.min(subcarriers) * layers * array.antennas() * samples::SAMPLE_BYTES;
    require!(
        !settings.has_link_adaptation() || beam_bytes < limits::MESSAGE_BYTES - (1 << 20),
        "a block's beams would take {beam_bytes} bytes: lower data_subcarriers or streams"
    );
    require!(
        data_bytes < limits::MESSAGE_BYTES,
        "a block's data would take {data_bytes} bytes: lower data_subcarriers or data_slots"
    );
    Ok(v1::CellLayout {
        array: array.to_string(),
        antennas: array.antennas() as u32,
        subcarriers: subcarriers as u32,
        subcarrier_positions: positions,
        bandwidth_hz: settings.bandwidth_mhz * 1e6,
        carrier_hz: settings.carrier_ghz * 1e9,
        block_seconds: settings.block_ms / 1e3,
        block_slots: settings.block_slots as u32,
        cycle_blocks: settings.cycle_blocks,
        feedback_delay_seconds: settings.feedback_delay_ms / 1e3,
        ue_antennas: if ue_antennas > 1 { ue_antennas as u32 } else { 0 },
        realtime: settings.pace == Some(Pace::Realtime),
    })
}
