//! `predictive` states its error truly, and gains from bits and SNR, on any cell and over a lossy uplink.

use csiloop_feedback::{Terms, predictive};
use csiloop_phy::random::Stream;
use csiloop_phy::{Channel, to_db};

use crate::link::{Link, nmse};
use crate::{USERS, array, cdl, mean, nr};

/// In dB, the real and the stated NMSE of the reports that arrive, from block 4 on.
fn errors_db(terms: &Terms, users: &[Vec<Channel>], snr_db: f64, loss: f64) -> [f64; 2] {
    let (mut losses, mut errors) = (Stream::for_trial(6, 0), Vec::new());
    for channels in users {
        let mut link = Link::new(predictive, terms, channels, snr_db);
        for (block, truth) in channels.iter().enumerate() {
            let sent = link.send(block, truth);
            if losses.uniform() >= loss {
                let csi = sent.deliver(&mut *link.decoder);
                errors.extend((block >= 4).then(|| [nmse(&csi, truth), csi.predicted_nmse]));
            }
        }
    }
    [0, 1].map(|which| to_db(mean(errors.iter().map(|both| both[which]))))
}

#[test]
fn the_stated_error_never_flatters_and_more_bits_or_snr_never_hurt() {
    const BITS: [u64; 3] = [40, 100, 500];
    const SNRS_DB: [f64; 4] = [-10.0, 5.0, 20.0, 50.0];
    for (text, subcarriers, speed_kmh) in
        [("ula:2", 4, 30.0), ("ula:4", 12, 3.0), ("ula:4", 12, 30.0), ("upa:2x8x2", 52, 30.0)]
    {
        let terms = Terms::new(array(text), subcarriers);
        let users = USERS.map(|user| cdl(&terms, speed_kmh, user, if subcarriers > 12 { 12 } else { 60 }));
        let table = BITS.map(|bits| {
            SNRS_DB.map(|snr_db| errors_db(&terms.clone().with("report_bits", bits), &users, snr_db, 0.0))
        });
        for (row, errors) in table.iter().enumerate() {
            for (column, &[real, stated]) in errors.iter().enumerate() {
                let poorer = table[..=row].iter().flat_map(|errors| &errors[..=column]);
                let best = poorer.map(|&[real, _]| real).fold(f64::MAX, f64::min);
                let case = format!("{text} at {speed_kmh} km/h, {} bits, {} dB", BITS[row], SNRS_DB[column]);
                assert!(real < stated + 3.0, "{case}: {real} dB, stated as {stated}");
                assert!(real < best + 1.0, "{case}: {real} dB, against {best} with less");
            }
        }
    }
}

#[test]
fn losing_half_of_the_reports_neither_diverges_nor_flatters() {
    for speed_kmh in [3.0, 30.0] {
        let users = USERS.map(|user| cdl(&nr(64), speed_kmh, user, 100));
        let ([whole, _], [real, stated]) =
            (errors_db(&nr(64), &users, 20.0, 0.0), errors_db(&nr(64), &users, 20.0, 0.5));
        // Half of the bits cost about 4 dB without any loss.
        assert!(real < whole + 5.0 && real < stated + 1.0, "{speed_kmh} km/h: {real}, {stated}, {whole}");
    }
}
