//! The UE's receiver and the monitor's rates, where neighbours interfere.

use csiloop_channel_emulator::Source;
use csiloop_experiments::LocalCell;
use csiloop_monitor::{Row, ScoredBlock};
use csiloop_phy::Complex32;
use csiloop_proto::samples::unpack;

use crate::{dense_urban, mean, rows};

const PROMPT: &str =
    "report_loss=0 report_period=1 feedback_delay_ms=0 modulation=16-qam scheduler=longest-wait";

#[test]
fn with_one_antenna_both_rates_are_shannons_under_the_interference() {
    let scenario = dense_urban(&format!("{PROMPT} users=1 blocks=3 ue_antennas=1"));
    let check = |block: &ScoredBlock| {
        let (pair, row) = (&block.pairs[&0], &block.rows[0]);
        let interference = unpack("interference", &pair.setting.interference, 52).unwrap();
        let rate = |signal: &dyn Fn(usize) -> f32| {
            let sinr = |p: usize| {
                f64::from(signal(p)) / (f64::from(interference[p].norm_sqr()) + pair.setting.noise_power)
            };
            mean((0..52).map(|p| (1.0 + sinr(p)).log2()))
        };
        let matched = rate(&|p| 32.0 * pair.truth.row(p).map(|gain| gain.norm_sqr()).sum::<f32>());
        let beam = pair.precoder().unwrap();
        let sent = rate(&|p| {
            pair.truth
                .row(p)
                .zip(beam.row(p))
                .map(|(gain, weight)| gain * weight)
                .sum::<Complex32>()
                .norm_sqr()
        });
        assert!((row.perfect_csi_rate.unwrap() - matched).abs() < 1e-4);
        assert!((row.net_rate.unwrap() - sent * (1.0 - 32.0 / 168.0)).abs() < 1e-4);
        Ok(())
    };
    assert_eq!(
        LocalCell::new(&Source::open(scenario).unwrap()).unwrap().run(check).unwrap().scored_blocks,
        3
    );
}

#[test]
fn rates_fall_as_the_neighbours_load_rises() {
    let rates = [0.0, 0.3, 1.0].map(|load| {
        let rows = rows(dense_urban(&format!("{PROMPT} users=3 blocks=6 neighbour_load={load}")));
        let of = |figure: fn(&Row) -> Option<f64>| mean(rows.iter().filter_map(figure));
        [of(|row| row.net_rate), of(|row| row.perfect_csi_rate), of(|row| row.measured_sinr_db)]
    });
    for figure in 0..3 {
        assert!(rates[0][figure] > rates[1][figure] && rates[1][figure] > rates[2][figure], "{rates:?}");
    }
}

#[test]
fn a_ue_comes_near_the_sinr_of_the_ideal_receiver() {
    // One layer, so that the rate gives the ideal SINR. Its reference slot is as noisy as its data, which costs 3 dB.
    let rows = rows(dense_urban(&format!("{PROMPT} users=10 blocks=30 streams=1 max_rank=1")));
    let loss_db = |row: &Row| {
        let ideal = (row.net_rate? / (1.0 - 32.0 / 168.0)).exp2() - 1.0;
        Some(csiloop_phy::to_db(ideal) - row.measured_sinr_db?)
    };
    let loss_db = mean(rows.iter().filter_map(loss_db));
    println!("the UE loses {loss_db:.2} dB");
    assert!((3.0..5.0).contains(&loss_db), "{loss_db}");
}
