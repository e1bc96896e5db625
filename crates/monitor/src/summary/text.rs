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
        if self.throughput_mbps.is_some() {
            self.write_throughput(f)?;
        } else {
            let ber = self.ber.map_or_else(
                || "- (no data was sent)".to_owned(),
                |ber| format!("{ber:.1e} in {} bits", self.data_bits),
            );
            writeln!(f, "BER              {}", ber.replace("0.0e0", "0"))?;
        }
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
        if self.warm_up_blocks > 0 {
            write!(f, "\nwarm-up          the means leave out the first {} blocks", self.warm_up_blocks)?;
        }
        if self.by_scheme.len() > 1 {
            write!(f, "\n\n{}", self.schemes_table().trim_end())?;
        }
        Ok(())
    }
}

impl Summary {
    fn write_throughput(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let percent = |share: Option<f64>| shown(share.map(|share| 100.0 * share), 1, " %");
        let (cell, perfect) =
            (shown(self.throughput_mbps, 1, ""), shown(self.perfect_csi_throughput_mbps, 1, ""));
        writeln!(f, "throughput       {cell} Mbit/s; {perfect} with perfect, free CSI")?;
        let (edge, perfect) =
            (shown(self.edge_throughput_mbps, 2, ""), shown(self.perfect_csi_edge_throughput_mbps, 2, ""));
        writeln!(f, "5 % user         {edge} Mbit/s; {perfect} with perfect, free CSI")?;
        if self.resource_use.is_some() {
            let (mean, edge, used) =
                (shown(self.upt_mbps, 1, ""), shown(self.edge_upt_mbps, 1, ""), percent(self.resource_use));
            writeln!(
                f,
                "files            {mean} Mbit/s as users perceive it; {edge} for the 5 % user; {used} of the blocks in use"
            )?;
        }
        writeln!(
            f,
            "BLER             {} of first transmissions, at a mean MCS of {}",
            percent(self.bler),
            shown(self.mcs, 1, "")
        )
    }

    fn schemes_table(&self) -> String {
        let rate = if self.throughput_mbps.is_some() { "Mbit/s of a user" } else { "rate of a user" };
        let line = |(name, own): (&String, &SchemeSummary)| {
            let figures = [
                (own.report_bits, 0),
                (own.subband_sgcs, 4),
                (own.applied_sgcs, 4),
                (own.user_throughput_mbps.or(own.net_rate), 2),
            ];
            let figures = figures.map(|(figure, decimals)| shown(figure, decimals, ""));
            [name.escape_debug().to_string(), own.users.to_string()].into_iter().chain(figures).collect()
        };
        let headings = ["users", "bits", "SGCS", "applied SGCS", rate].map(|heading| (heading, Align::Right));
        table(
            &[&[("scheme", Align::Left)], &headings[..]].concat(),
            &Vec::from_iter(self.by_scheme.iter().map(line)),
        )
    }
}
