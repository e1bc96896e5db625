//! A scheme for each user.

use csiloop_feedback::{
    Burst, Declaration, Decoded, Decoder, Encoder, FeedbackError, FeedbackScheme, RawSamples, Report,
    SideValues, Sounding, Terms,
};
use csiloop_phy::{Noise, PilotBook, PilotDesign, Samples};
use csiloop_scenarios::Scenario;

use crate::parts::NR;
use crate::{refusal, run};

fn cell(rest: &str) -> String {
    format!("{}; blocks = 12; {rest}", NR.replace("users = 2", "users = 6"))
}

const GROUPS: &str = "[[group]]; users = [0, 1]; feedback_scheme = 'etype2'; codebook_combination = 3; \
                      [[group]]; users = [2, 3]; feedback_scheme = 'predictive'; report_bits = 100";

#[test]
fn each_group_is_as_accurate_as_in_a_cell_of_its_own_and_the_cell_pays_for_all_pilots() {
    let fixed = "slots = 4; tracking_slots = 4";
    let (mixed, _) = run(&cell(&format!("{fixed}; {GROUPS}")));
    let own = [("etype2", "codebook_combination = 3"), ("predictive", "report_bits = 100"), ("samples", "")];
    let mut slots = 0.0;
    for (group, (scheme, settings)) in own.into_iter().enumerate() {
        let (alone, _) = run(&cell(&format!("{fixed}; feedback_scheme = '{scheme}'; {settings}")));
        let users = 2 * group..2 * group + 2;
        for (mixed, alone) in mixed.per_user[users.clone()].iter().zip(&alone.per_user[users]) {
            assert_eq!((mixed.scheme.as_deref(), mixed.subband_sgcs), (Some(scheme), alone.subband_sgcs));
        }
        assert_eq!(mixed.by_scheme[scheme].users, 2);
        slots += alone.pilot_slots.unwrap();
    }
    assert_eq!(mixed.pilot_slots, Some(slots));
    assert!(mixed.to_string().contains("rate of a user"));
}

#[test]
fn users_with_the_same_pilots_share_them() {
    let groups = "feedback_scheme = 'type1'; [[group]]; users = [0]; feedback_scheme = 'etype2'; report_period = 3; \
                  [[group]]; users = [1, 2]; feedback_scheme = 'predictive'; slots = 4; [[group]]; users = [2]; report_bits = 200";
    let (summary, _) = run(&cell(groups));
    assert_eq!(summary.pilot_slots, Some(16.0 + 4.0));
    assert!(summary.per_user[2].report_bits > Some(150.0) && summary.per_user[1].report_bits <= Some(64.0));
}

#[test]
fn an_event_switches_a_scheme_without_a_gap_in_service() {
    let script = "feedback_delay_ms = 10; feedback_scheme = 'type1'; streams = 1; \
                  [[event]]; block = 5; users = [0]; feedback_scheme = 'predictive'; report_bits = 200; \
                  [[event]]; block = 9; users = [0]; feedback_scheme = 'samples'; report_bits = 'none'";
    let (summary, blocks) = run(&format!("{}; blocks = 14; {script}", NR.replace("users = 2", "users = 1")));
    for (block, row) in blocks.iter().map(|block| &block.rows[0]).enumerate() {
        let scheme = ["type1", "predictive", "samples"][usize::from(block >= 5) + usize::from(block >= 9)];
        assert_eq!(
            (row.scheme.as_deref(), row.net_rate > Some(1.0)),
            (Some(scheme), block >= 2),
            "block {block}"
        );
    }
    assert!(blocks[13].rows[0].applied_sgcs > Some(0.9) && summary.by_scheme.len() == 3);
}

#[test]
fn a_mixed_scenario_is_written_out_whole_and_a_flag_overrides_its_groups() {
    let text = cell(&format!(
        "{GROUPS}; second_layer_weight = 0.5; speed_kmh = 9; [[event]]; block = 3; users = [1]; report_loss = 0.5; snr_db = 3"
    ));
    let mut scenario = Scenario::parse(&text.replace(';', "\n"), "test").unwrap();
    assert_eq!(Scenario::parse(&scenario.to_toml(), "written").unwrap(), scenario);
    assert_eq!(Scenario::parse(&scenario.cell.to_toml(), "written").unwrap().cell, scenario.cell);
    assert!(
        !scenario.cell.to_toml().contains("speed_kmh"),
        "the base station is told nothing of the channels"
    );
    scenario.set("feedback_scheme", "type1").unwrap();
    assert!(scenario.cell.variants().unwrap().iter().all(|own| own.feedback_scheme == "type1"));
}

#[test]
fn schemes_that_do_not_fit_together_are_refused_before_the_run() {
    let later = "max_slots = 20; feedback_scheme = 'etype2'; [[event]]; block = 9; users = [0]; feedback_scheme = 'predictive'";
    assert!(refusal(&cell(later)).contains("need 27 pilot slots together, but a block has room for 20"));
    let many =
        String::from_iter((1..9).map(|user| {
            format!("[[group]]; users = [{user}]; feedback_scheme = 'predictive'; slots = {user};")
        }));
    assert!(refusal(&cell(&many)).contains("at most 8 kinds of pilots"));
    assert!(
        refusal(&cell("[[group]]; users = [0]; second_layer_weight = 2")).contains("a number from 0 to 1")
    );
    assert!(refusal(&cell("[[group]]; users = [0]; streams = 2")).contains("of the whole cell"));
}

/// Returns its samples, on pilots that it dictates.
struct OnOwnPilots(Sounding);
struct Plain(RawSamples);

impl FeedbackScheme for OnOwnPilots {
    fn sounding(&self) -> Option<&Sounding> {
        Some(&self.0)
    }

    fn encoder(&self) -> Box<dyn Encoder> {
        Box::new(Plain(RawSamples::new(None, 1)))
    }

    fn decoder(&self) -> Box<dyn Decoder> {
        Box::new(Plain(RawSamples::new(None, 1)))
    }
}

impl Encoder for Plain {
    fn encode(&mut self, burst: &Burst, samples: &[Samples], noise: Noise) -> Report {
        let raw = self.0.encode(burst, samples, noise);
        Report::new([&noise.power.to_le_bytes(), &raw.bytes[..]].concat(), 64 + raw.bits)
    }
}

impl Decoder for Plain {
    fn decode(&mut self, burst: &Burst, report: &Report) -> Result<Decoded, FeedbackError> {
        let (noise, bytes) = report.bytes.split_first_chunk().unwrap();
        let mut raw = Report::new(bytes.to_vec(), report.bits - 64);
        raw.side = Some(SideValues { noise_power: f64::from_le_bytes(*noise), ..Default::default() });
        self.0.decode(burst, &raw)
    }
}

#[test]
fn samples_on_fixed_pilots_reach_the_estimator() {
    let make = |terms: &Terms| {
        let book = PilotBook::draw(PilotDesign::Orthogonal, terms.seed, terms.array, terms.subcarriers, 16);
        Ok(Box::new(OnOwnPilots(Sounding::new(book, 8, terms))) as _)
    };
    csiloop_csi::declare_feedback_scheme("own-pilots", Declaration::new(make)).unwrap();
    let (summary, _) = run(&cell("feedback_scheme = 'own-pilots'"));
    assert!(
        summary.pilot_slots == Some(8.0) && summary.nmse_db < Some(-15.0) && summary.nmse_db.is_some(),
        "{summary}"
    );
}

#[test]
fn a_groups_subbands_and_rank_are_those_that_it_is_scored_with() {
    let (shared, own) =
        (cell("ue_antennas = 2; feedback_scheme = 'etype2'"), "subband_subcarriers = 12; max_rank = 1");
    let (alone, _) = run(&format!("{shared}; {own}"));
    let (grouped, _) = run(&format!("{shared}; [[group]]; users = '0-5'; {own}"));
    assert_eq!(grouped.subband_sgcs, alone.subband_sgcs);
    assert_eq!(
        (grouped.perfect_csi_sum_rate, grouped.applied_sgcs_second_layer),
        (alone.perfect_csi_sum_rate, None)
    );
}

#[test]
fn a_groups_exact_slots_are_given_or_refused() {
    let groups = "slots = 2; tracking_slots = 2; [[group]]; users = 0; slots = 8; tracking_slots = 8";
    let (_, blocks) = run(&cell(&format!("max_slots = 10; {groups}")));
    assert!(blocks.iter().all(|block| (block.rows[0].user_slots, block.rows[0].pilot_slots) == (8, 10)));
    assert!(refusal(&cell(&format!("max_slots = 9; {groups}"))).contains("need 10 pilot slots"));
}

#[test]
fn a_ues_request_wins_over_the_events_that_are_past() {
    let events = "[[event]]\nblock = 5\nusers = 0\nfeedback_scheme = 'type1'\n\
                  [[event]]\nblock = 90\nusers = 0\nfeedback_scheme = 'etype2'";
    let asked = [("feedback_scheme".to_owned(), "predictive".to_owned())];
    let timeline = Scenario::parse(events, "test").unwrap().cell.of_ue(0, &asked, 50).unwrap();
    let schemes = Vec::from_iter(timeline.iter().map(|(block, own)| (*block, own.feedback_scheme.as_str())));
    assert_eq!(schemes, [(0, "predictive"), (90, "etype2")]);
}
