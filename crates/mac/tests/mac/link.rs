//! Block sizes, mutual information, error rates and the CQI.

use csiloop_mac::{
    CQI_VALUES, Mcs, block_error_rate, code_blocks, cqi, cqi_sinr, data_resource_elements,
    mutual_information, round_trip_blocks,
};
use csiloop_phy::{from_db, to_db};

fn mcs(index: u32) -> Mcs {
    Mcs::new(index).unwrap()
}

#[test]
fn block_sizes_are_sionnas() {
    // From `calculate_tb_size` of Sionna 1.2.2: MCS, resource elements, size, code blocks and their size.
    let examples = [
        (0, 120, 24, 1, 40),
        (0, 88 * 52, 1128, 1, 1144),
        (0, 120 * 52 * 2, 2976, 1, 2992),
        (0, 568 * 52, 6920, 2, 3496),
        (1, 120 * 52 * 2, 4744, 2, 2408),
        (1, 120 * 273, 12296, 4, 3104),
        (2, 100 * 6, 368, 1, 384),
        (2, 120 * 52, 3752, 1, 3768),
        (2, 123 * 52, 3840, 1, 3864),
        (4, 88 * 52, 5376, 1, 5400),
        (5, 120 * 16, 2856, 1, 2872),
        (9, 66 * 52, 8192, 1, 8216),
        (9, 68 * 52, 8456, 2, 4264),
        (11, 120 * 52 * 2, 33816, 5, 6792),
        (15, 104 * 25, 10248, 2, 5160),
        (19, 88 * 52 * 2, 47112, 6, 7880),
        (20, 120 * 52, 32776, 4, 8224),
        (23, 12 * 4, 304, 1, 320),
        (26, 600 * 52 * 2, 450984, 54, 8376),
        (27, 120 * 52 * 2, 92200, 11, 8408),
        (27, 156 * 273 * 4, 1277992, 152, 8432),
    ];
    for (index, resource_elements, bits, count, size) in examples {
        assert_eq!(mcs(index).block_bits(resource_elements), bits, "MCS {index} on {resource_elements}");
        assert_eq!(code_blocks(mcs(index), bits), (count, size), "MCS {index} on {resource_elements}");
    }
}

#[test]
fn a_tie_in_the_block_size_is_rounded_up() {
    // 18,944 elements hold 4,440 bits. Less 24, that is 34.5 steps of 128, which become 4,480 bits.
    assert_eq!(mcs(0).block_bits(18944), 4488);
}

#[test]
fn every_block_splits_evenly_and_has_about_its_code_rate() {
    for mcs in Mcs::all() {
        for resource_elements in (2000..400_000).step_by(997) {
            let bits = mcs.block_bits(resource_elements);
            let (count, size) = code_blocks(mcs, bits);
            assert!((bits as f64 / (resource_elements as f64 * mcs.efficiency()) - 1.0).abs() < 0.06);
            assert!(size <= 8448 && (count == 1 || count * (size - 24) == bits + 24), "{mcs:?} {bits}");
        }
    }
}

#[test]
fn a_block_is_counted_as_in_nr() {
    assert_eq!(
        [(168, 0), (168, 32), (840, 32), (168, 130)].map(|(a, b)| data_resource_elements(a, b)),
        [120, 88, 568, 0]
    );
    assert_eq!([0.125e-3, 0.5e-3, 1e-3, 5e-3, 8e-3, 1.0].map(round_trip_blocks), [64, 16, 8, 2, 1, 1]);
    assert_eq!((Mcs::new(27), Mcs::new(28)), (Some(Mcs::HIGHEST), None));
}

/// The information per bit of Gray-mapped PAM, which is one axis of QAM, by integration over the noise.
fn integrated_information(bits_per_symbol: u8, snr: f64) -> f64 {
    let (bits, points) = (bits_per_symbol / 2, 1_usize << (bits_per_symbol / 2));
    let level =
        |i: usize| (2.0 * i as f64 + 1.0 - points as f64) * (3.0 * snr / (points * points - 1) as f64).sqrt();
    let mut lost = 0.0;
    for (sent, noise) in
        (0..points).flat_map(|sent| (-60..=60).map(move |step| (sent, f64::from(step) / 10.0)))
    {
        let likelihood = |i: usize| (-(level(sent) + noise - level(i)).powi(2) / 2.0).exp();
        let weight = likelihood(sent) / std::f64::consts::TAU.sqrt() / 10.0 / points as f64;
        for bit in 0..bits {
            let agrees = |i: &usize| ((i ^ i >> 1) ^ (sent ^ sent >> 1)) >> bit & 1 == 0;
            let agreeing: f64 = (0..points).filter(agrees).map(likelihood).sum();
            lost += weight * ((0..points).map(likelihood).sum::<f64>() / agreeing).log2();
        }
    }
    1.0 - lost / f64::from(bits)
}

#[test]
fn mutual_information_is_the_integral() {
    for bits in [2, 4, 6, 8] {
        for snr in (-40..=50).map(|step| from_db(0.77 * f64::from(step))) {
            let (ours, exact) = (mutual_information(bits, snr), integrated_information(bits, snr));
            assert!((ours / exact - 1.0).abs() < 0.012, "{bits} bits at {} dB: {ours} {exact}", to_db(snr));
        }
        assert_eq!([0.0, -1.0, f64::NAN].map(|snr| mutual_information(bits, snr)), [0.0; 3]);
        assert!(mutual_information(bits, f64::INFINITY) > 0.9999);
    }
}

#[test]
fn a_flat_channel_has_the_tables_error_rate() {
    let at = |bits, snr_db| block_error_rate(mcs(15), bits, [from_db(snr_db); 3]);
    // The rows of 64-QAM at 666/1024: 13.32 dB for 2,048 bits, with a width of 0.25 dB, and 13.49 dB for 1,024.
    assert!((at(2048 - 16, 13.32) - 0.1).abs() < 1e-6);
    assert!((at(2048 - 16, 13.32 - 1.28155 * 0.25) - 0.5).abs() < 1e-4);
    assert!((at(1448 - 16, 13.32_f64.midpoint(13.49)) - 0.1).abs() < 1e-3);
    // Three code blocks of 8,448 bits, at their 13.11 dB.
    assert!((at(3 * 8424 - 24, 13.11) - (1.0 - 0.9_f64.powi(3))).abs() < 1e-6);
    for mcs in Mcs::all() {
        let at = |sinr| block_error_rate(mcs, 5000, [sinr; 7]);
        assert_eq!([0.0, f64::NAN, 1e9].map(|sinr| (at(sinr) * 1e9).round()), [1e9, 1e9, 0.0], "{mcs:?}");
    }
}

#[test]
fn a_selective_channel_counts_by_its_mean_information() {
    // QPSK at 449/1024 needs 0.08 dB. One of two subcarriers gives it a whole bit, and the other nothing.
    let flat = |snr_db| block_error_rate(mcs(3), 2032, [from_db(snr_db)]);
    let half_db =
        (0..1000).map(|step| f64::from(step) / 1e3).find(|&db| integrated_information(2, from_db(db)) > 0.5);
    let (ours, half_db) = (block_error_rate(mcs(3), 2032, [1e4, 0.0]), half_db.unwrap());
    assert!((flat(half_db + 0.02)..flat(half_db - 0.02)).contains(&ours), "{ours}");
    // Shannon's mean would be 6.6 bits, and yet no code above the rate 1/2 gets through.
    assert!(block_error_rate(mcs(9), 2032, [1e4, 0.0]) > 0.999);
}

#[test]
fn a_cqi_is_the_highest_that_meets_the_target() {
    // From CQI 2, the rows of the CQI table are these of the MCS table.
    let rows = [1, 3, 5, 7, 9, 11, 13, 15, 17, 19, 21, 23, 25, 27];
    for snr in (-600..3200).step_by(7).map(|step| from_db(f64::from(step) / 100.0 + 0.003)) {
        let sinrs = [snr, snr * 4.0, snr / 2.0];
        let best = rows.iter().rposition(|&row| block_error_rate(mcs(row), 3824, sinrs) <= 0.1);
        assert_eq!(cqi(sinrs), best.map_or(1, |row| row + 2), "{} dB", to_db(snr));
    }
    assert_eq!([cqi([from_db(-8.5)]), cqi([from_db(-8.3)]), cqi([]), cqi([f64::NAN])], [0, 1, 0, 0]);
}

#[test]
fn a_cqi_stands_for_the_middle_of_its_range() {
    for value in 0..CQI_VALUES {
        assert_eq!([-0.6, 0.0, 0.6].map(|db| cqi([cqi_sinr(value) * from_db(db)])), [value; 3]);
    }
}
