//! Sums up a run's rows.

use std::collections::{BTreeMap, BTreeSet};

use csiloop_phy::from_db;
use csiloop_scenarios::{CellSettings, Traffic};

use super::figures::{SchemeSummary, Stage, Summary, UserSummary};
use super::mean::Mean;
use super::throughput::{Throughput, edge};
use crate::Row;

/// The version of a record's files.
const FORMAT: u32 = 1;

/// The figures of some rows: all of them, or those of a stage, a user or a scheme.
#[derive(Clone, Debug, Default)]
struct Sums {
    nmse: Mean,
    predicted: Mean,
    bound: Mean,
    applied_nmse: Mean,
    predicted_applied: Mean,
    subband_sgcs: Mean,
    applied_sgcs: [Mean; 2],
    pilot_slots: Mean,
    report_bits: Mean,
    control_bits: Mean,
    rank: Mean,
    net_rate: Mean,
    delivered_bits: Mean,
    unreliable: u64,
    lost_reports: u64,
}

/// Whether the cell had the user's CSI, or was getting it.
fn is_served(row: &Row) -> bool {
    ["acquisition", "tracking"].contains(&row.state.as_str())
}

impl Sums {
    fn add(&mut self, row: &Row) {
        self.lost_reports += row.lost_reports;
        // Where the truth was not looked at, feedback of pure noise is taken for an outage.
        let is_outage = row.outage.unwrap_or(row.estimator.is_none());
        self.unreliable += u64::from(is_served(row) && row.reliable == Some(false) && !is_outage);
        if row.warm_up {
            return;
        }
        self.net_rate.push(row.net_rate);
        self.delivered_bits.push(row.delivered_bits.map(|bits| bits as f64));
        if !is_served(row) {
            return;
        }
        self.nmse.push(row.nmse);
        self.predicted.push(row.nmse.and(row.predicted_nmse_db).map(from_db));
        self.bound.push(row.bound_nmse);
        self.applied_nmse.push(row.applied_nmse_db.map(from_db));
        self.predicted_applied.push(row.applied_nmse_db.and(row.predicted_applied_nmse_db).map(from_db));
        self.subband_sgcs.push(row.subband_sgcs);
        self.applied_sgcs[0].push(row.applied_sgcs);
        self.applied_sgcs[1].push(row.applied_sgcs_second_layer);
        self.pilot_slots.push(f64::from(row.pilot_slots));
        self.report_bits.push(row.report_bits.map(|bits| bits as f64));
        self.control_bits.push(row.control_bits.map(|bits| bits as f64));
        self.rank.push(row.rank.map(f64::from));
    }

    fn stage(&self) -> Stage {
        Stage {
            nmse_db: self.nmse.db(),
            predicted_nmse_db: self.predicted.db(),
            // A bound on only some of the estimates could not be compared with their mean.
            bound_nmse_db: self.bound.db().filter(|_| self.bound.count == self.nmse.count),
            pilot_slots: self.pilot_slots.get(),
            estimates: self.pilot_slots.count,
        }
    }
}

/// Sums up blocks as they come.
#[derive(Clone, Debug, Default)]
pub struct Tally {
    all: Sums,
    acquisition: Sums,
    tracking: Sums,
    /// With the name and the scheme that each had last.
    users: BTreeMap<u32, (String, Option<String>, Sums)>,
    /// With the users that each has had.
    schemes: BTreeMap<String, (BTreeSet<u32>, Sums)>,
    estimators: BTreeMap<String, u64>,
    support_correct: Mean,
    has_supports: bool,
    sgcs: Mean,
    feedback_bits: Mean,
    pilot_slots: Mean,
    net_sum_rate: Mean,
    perfect_csi_sum_rate: Mean,
    throughput: Throughput,
    blocks: u64,
    bits: u64,
    bit_errors: u64,
    missed: u64,
    outages: u64,
    late_blocks: u64,
    precoded_blocks: u64,
    simd: Option<String>,
    scored_blocks: u64,
    skipped_blocks: u64,
    /// The last block, and the wall time at its end.
    last: Option<(u64, f64)>,
}

/// The sum of one figure over a block's users, if it was measured in that block.
pub(crate) fn block_sum(rows: &[Row], figure: impl Fn(&Row) -> Option<f64>) -> Option<f64> {
    rows.iter().filter_map(figure).reduce(|a, b| a + b)
}

impl Tally {
    /// Adds the rows of one block.
    pub fn add(&mut self, rows: &[Row]) {
        let Some(first) = rows.first() else { return };
        self.blocks += 1;
        if !first.warm_up {
            self.pilot_slots.push(f64::from(first.pilot_slots));
            self.net_sum_rate.push(block_sum(rows, |row| row.net_rate));
            self.perfect_csi_sum_rate.push(block_sum(rows, |row| row.perfect_csi_rate));
            self.throughput.add(rows);
        }
        self.late_blocks += u64::from(first.late);
        // A record without that column shows its precoded blocks by their data.
        self.precoded_blocks += u64::from(first.precoded || rows.iter().any(|row| row.bits.is_some()));
        self.simd.clone_from(&first.simd);
        self.scored_blocks += u64::from(rows.iter().any(|row| row.outage.is_some()));
        self.skipped_blocks += first.skipped_before;
        self.last = Some((first.block, first.elapsed_seconds));
        for row in rows {
            let (name, scheme, own) = self.users.entry(row.user).or_default();
            name.clone_from(&row.name);
            own.add(row);
            self.all.add(row);
            if let Some(name) = &row.scheme {
                scheme.clone_from(&row.scheme);
                let (users, sums) = self.schemes.entry(name.clone()).or_default();
                users.insert(row.user);
                sums.add(row);
            }
            match row.state.as_str() {
                "acquisition" => self.acquisition.add(row),
                "tracking" => self.tracking.add(row),
                state => {
                    self.missed += u64::from(state == "missed");
                    continue;
                }
            }
            if let Some(estimator) = &row.estimator {
                *self.estimators.entry(estimator.clone()).or_default() += 1;
            }
            self.outages += u64::from(row.outage == Some(true));
            if row.warm_up {
                continue;
            }
            self.support_correct.push(row.support_correct.map(f64::from));
            self.has_supports |= row.sparsity.is_some();
            self.sgcs.push(row.sgcs);
            self.feedback_bits.push(row.feedback_bits as f64);
            self.bits += row.bits.unwrap_or(0);
            self.bit_errors += row.bit_errors.unwrap_or(0);
        }
    }

    /// The figures so far, for a cell with these settings.
    pub fn summary(&self, cell: &CellSettings) -> Summary {
        let (throughput, seconds) = (&self.throughput, cell.block_ms / 1e3);
        let mbps = |bits: Mean| bits.get().map(|bits| bits / seconds / 1e6);
        let of_users = || throughput.users.values();
        let upts = Vec::from_iter(of_users().filter_map(|user| user.upt.mbps(seconds)));
        let user = |(&user, (name, scheme, sums)): (&u32, &(String, Option<String>, Sums))| UserSummary {
            user,
            name: name.clone(),
            scheme: scheme.clone(),
            nmse_db: sums.nmse.db(),
            subband_sgcs: sums.subband_sgcs.get(),
            applied_sgcs: sums.applied_sgcs[0].get(),
            report_bits: sums.report_bits.get(),
            lost_reports: sums.lost_reports,
            unreliable: sums.unreliable,
            throughput_mbps: mbps(sums.delivered_bits),
            perfect_csi_throughput_mbps: throughput
                .users
                .get(&user)
                .and_then(|own| mbps(own.perfect_csi_bits)),
            upt_mbps: throughput.users.get(&user).and_then(|own| own.upt.mbps(seconds)),
            net_rate: sums.net_rate.get(),
        };
        let scheme = |(users, sums): &(BTreeSet<u32>, Sums)| SchemeSummary {
            users: users.len(),
            nmse_db: sums.nmse.db(),
            subband_sgcs: sums.subband_sgcs.get(),
            applied_sgcs: sums.applied_sgcs[0].get(),
            report_bits: sums.report_bits.get(),
            control_bits: sums.control_bits.get(),
            lost_reports: sums.lost_reports,
            rank: sums.rank.get(),
            user_throughput_mbps: mbps(sums.delivered_bits),
            net_rate: sums.net_rate.get(),
        };
        Summary {
            product: "csiloop",
            version: env!("CARGO_PKG_VERSION"),
            format: FORMAT,
            users: self.users.len(),
            blocks: self.blocks,
            warm_up_blocks: self.blocks - self.pilot_slots.count,
            scored_blocks: self.scored_blocks,
            skipped_blocks: self.skipped_blocks,
            late_blocks: self.late_blocks,
            precoded_blocks: self.precoded_blocks,
            simd: self.simd.clone(),
            antennas: cell.array_or_default().antennas(),
            ue_antennas: cell.ue_antennas.unwrap_or(1),
            block_slots: cell.block_slots,
            nmse_db: self.all.nmse.db(),
            predicted_nmse_db: self.all.predicted.db(),
            applied_nmse_db: self.all.applied_nmse.db(),
            predicted_applied_nmse_db: self.all.predicted_applied.db(),
            pilot_slots: self.pilot_slots.get(),
            acquisition: self.acquisition.stage(),
            tracking: self.tracking.stage(),
            estimators: self.estimators.clone(),
            support_correct: self.support_correct.get().filter(|_| self.has_supports),
            unreliable: self.all.unreliable,
            missed: self.missed,
            outages: self.outages,
            feedback_bits: self.feedback_bits.get(),
            report_bits: self.all.report_bits.get(),
            control_bits: self.all.control_bits.get(),
            lost_reports: self.all.lost_reports,
            sgcs: self.sgcs.get(),
            subband_sgcs: self.all.subband_sgcs.get(),
            applied_sgcs: self.all.applied_sgcs[0].get(),
            applied_sgcs_second_layer: self.all.applied_sgcs[1].get(),
            rank: self.all.rank.get(),
            data_bits: self.bits,
            ber: (self.bits > 0).then(|| self.bit_errors as f64 / self.bits as f64),
            net_sum_rate: self.net_sum_rate.get(),
            perfect_csi_sum_rate: self.perfect_csi_sum_rate.get(),
            throughput_mbps: mbps(throughput.delivered_bits),
            edge_throughput_mbps: edge(of_users().filter_map(|user| mbps(user.delivered_bits))),
            perfect_csi_throughput_mbps: mbps(throughput.perfect_csi_bits),
            perfect_csi_edge_throughput_mbps: edge(of_users().filter_map(|user| mbps(user.perfect_csi_bits))),
            bler: throughput.failed_first.get(),
            mcs: throughput.mcs.get(),
            upt_mbps: (!upts.is_empty()).then(|| upts.iter().sum::<f64>() / upts.len() as f64),
            edge_upt_mbps: edge(upts.iter().copied()),
            resource_use: throughput.is_used.get().filter(|_| cell.traffic == Traffic::Ftp),
            realtime_factor: (self.last.filter(|(_, seconds)| *seconds > 0.0))
                .map(|(block, seconds)| (block + 1) as f64 * cell.block_ms / 1e3 / seconds),
            by_scheme: self.schemes.iter().map(|(name, sums)| (name.clone(), scheme(sums))).collect(),
            per_user: self.users.iter().map(user).collect(),
        }
    }
}
