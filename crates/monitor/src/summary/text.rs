//! A summary for people.

use std::fmt;

use super::figures::{SchemeSummary, Stage, Summary};
use crate::{Align, table};

/// A figure with its unit, or a dash.
pub(crate) fn shown(value: Option<f64>, decimals: usize, unit: &str) -> String {
    value.map_or_else(|| "-".to_owned(), |value| format!("{value:.decimals$}{unit}"))
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let estimators: Vec<&str> = self.estimators.keys().map(String::as_str).collect();
        writeln!(
            f,
            "{} users, {} blocks, {} antennas; {}\n",
            self.users,
            self.blocks,
            self.antennas,
            if estimators.is_empty() { "no estimates".to_owned() } else { estimators.join(" and ") }
        )?;
        let line = |name: &str, slots, nmse, predicted, bound| {
            vec![
                name.to_owned(),
                shown(slots, 1, ""),
                shown(nmse, 1, " dB"),
                shown(predicted, 1, " dB"),
                shown(bound, 1, " dB"),
            ]
        };
        let stage = |name, stage: &Stage| {
            line(name, stage.pilot_slots, stage.nmse_db, stage.predicted_nmse_db, stage.bound_nmse_db)
        };
        let lines = [
            stage("acquisition", &self.acquisition),
            stage("tracking", &self.tracking),
            line("all blocks", self.pilot_slots, self.nmse_db, self.predicted_nmse_db, None),
            line("applied to data", None, self.applied_nmse_db, self.predicted_applied_nmse_db, None),
            line("orthogonal pilots", Some(self.antennas as f64), None, None, None),
        ];
        let slots = format!("slots of {}", self.block_slots);
        let headings = [
            ("", Align::Left),
            (slots.as_str(), Align::Right),
            ("NMSE", Align::Right),
            ("predicted", Align::Right),
            ("oracle bound", Align::Right),
        ];
        writeln!(f, "{}", table(&headings, &lines))?;

        if let Some(share) = self.support_correct {
            writeln!(f, "supports right   {:.1} %", 100.0 * share)?;
        }
        let (net, perfect) = (shown(self.net_sum_rate, 1, ""), shown(self.perfect_csi_sum_rate, 1, ""));
        writeln!(f, "sum rate         {net} bit/s/Hz net of pilots; {perfect} with perfect, free CSI")?;
        if self.ue_antennas > 1 {
            writeln!(
                f,
                "rank             {} on average, to {} antennas",
                shown(self.rank, 2, ""),
                self.ue_antennas
            )?;
        }
        let ber = self.ber.map_or_else(
            || "- (no data was sent)".to_owned(),
            |ber| format!("{ber:.1e} in {} bits", self.data_bits),
        );
        writeln!(f, "BER              {}", ber.replace("0.0e0", "0"))?;
        writeln!(
            f,
            "SGCS             {}; {} over subbands; {} applied to data",
            shown(self.sgcs, 4, ""),
            shown(self.subband_sgcs, 4, ""),
            shown(self.applied_sgcs, 4, "")
        )?;
        let (payload, all) = (shown(self.feedback_bits, 0, ""), shown(self.report_bits, 0, ""));
        writeln!(f, "feedback         {payload} bits per user and block; {all} with side values")?;
        if self.control_bits > Some(0.0) {
            writeln!(
                f,
                "control          {} downlink bits per user and block",
                shown(self.control_bits, 0, "")
            )?;
        }
        if self.lost_reports > 0 {
            writeln!(f, "lost reports     {}", self.lost_reports)?;
        }
        writeln!(
            f,
            "trouble          {} unreliable, {} missed, {} outages",
            self.unreliable, self.missed, self.outages
        )?;
        write!(
            f,
            "speed            {} × real time{}, {} late blocks",
            shown(self.realtime_factor, 2, ""),
            self.simd.as_ref().map(|simd| format!(" on {}", simd.escape_debug())).unwrap_or_default(),
            self.late_blocks
        )?;
        if self.scored_blocks < self.blocks || self.skipped_blocks > 0 {
            write!(
                f,
                "\nscored           {} of these blocks; {} more were skipped",
                self.scored_blocks, self.skipped_blocks
            )?;
        }
        if self.by_scheme.len() > 1 {
            write!(f, "\n\n{}", self.schemes_table().trim_end())?;
        }
        Ok(())
    }
}

impl Summary {
    fn schemes_table(&self) -> String {
        let line = |(name, own): (&String, &SchemeSummary)| {
            let figures =
                [(own.report_bits, 0), (own.subband_sgcs, 4), (own.applied_sgcs, 4), (own.net_rate, 2)];
            let figures = figures.map(|(figure, decimals)| shown(figure, decimals, ""));
            [name.escape_debug().to_string(), own.users.to_string()].into_iter().chain(figures).collect()
        };
        let headings = ["users", "bits", "SGCS", "applied SGCS", "rate of a user"]
            .map(|heading| (heading, Align::Right));
        table(
            &[&[("scheme", Align::Left)], &headings[..]].concat(),
            &Vec::from_iter(self.by_scheme.iter().map(line)),
        )
    }
}
