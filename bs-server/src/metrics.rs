//! The base station's Prometheus metrics. None carries a UE's name, so their number is fixed.

use csiloop_proto::v1;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::Registry;

pub(crate) struct Metrics {
    pub users: Gauge,
    pub emulator_connected: Gauge,
    pub late_blocks: Counter,
    pub missed_deadlines: Counter,
    pub dropped_feedback: Counter,
    pub reconstructions: Counter,
    pub refusals: Counter,
    blocks: Counter,
    pilot_slots: Counter,
    estimates: Counter,
    unreliable: Counter,
    block_seconds: Histogram,
}

impl Default for Metrics {
    fn default() -> Self {
        Self {
            users: Gauge::default(),
            emulator_connected: Gauge::default(),
            late_blocks: Counter::default(),
            missed_deadlines: Counter::default(),
            dropped_feedback: Counter::default(),
            reconstructions: Counter::default(),
            refusals: Counter::default(),
            blocks: Counter::default(),
            pilot_slots: Counter::default(),
            estimates: Counter::default(),
            unreliable: Counter::default(),
            block_seconds: Histogram::new(exponential_buckets(0.0005, 2.0, 12)),
        }
    }
}

impl Metrics {
    pub fn count(&self, report: &v1::BlockReport) {
        self.blocks.inc();
        self.late_blocks.inc_by(report.late.into());
        self.pilot_slots.inc_by((report.acquisition_slots + report.tracking_slots).into());
        self.block_seconds.observe(report.busy_seconds);
        for estimate in report.users.iter().filter_map(|user| user.estimate.as_ref()) {
            self.estimates.inc();
            self.unreliable.inc_by((!estimate.reliable).into());
        }
    }

    pub fn registry(&self) -> Registry {
        let mut registry = Registry::with_prefix("csiloop_bs");
        registry.register("users", "Attached UEs", self.users.clone());
        registry.register(
            "emulator_connected",
            "1 while the emulator can be used",
            self.emulator_connected.clone(),
        );
        registry.register(
            "block_seconds",
            "Wall time from a block's first pilots to its last answer",
            self.block_seconds.clone(),
        );
        for (name, help, counter) in [
            ("blocks", "Blocks finished", &self.blocks),
            ("late_blocks", "Blocks that ended after their time", &self.late_blocks),
            ("pilot_slots", "Slots spent on pilots", &self.pilot_slots),
            ("estimates", "Channel estimates of the cell", &self.estimates),
            ("unreliable_estimates", "Those that failed their test", &self.unreliable),
            ("missed_deadlines", "Deadlines that users missed", &self.missed_deadlines),
            (
                "dropped_feedback",
                "Messages that were late, repeated or not asked for",
                &self.dropped_feedback,
            ),
            ("reconstructions", "Reconstruct calls answered with an estimate", &self.reconstructions),
            ("refused_reconstructions", "Reconstruct calls beyond the limit", &self.refusals),
        ] {
            registry.register(name, help, counter.clone());
        }
        registry
    }
}
