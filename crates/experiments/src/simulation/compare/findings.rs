//! A comparison as a plot, a CSV, a table and JSON.

use csiloop_monitor::plot::{BLACK_INK, Stroke};
use csiloop_monitor::{Align, table};
use serde_json::{Value, json};

use super::candidates::{Measured, frontier};
use crate::results::curves::{Chart, Curve, Point};

const BITS: &str = "uplink bits per user and block";
/// A ratio of bits.
const NEARLY_THE_SAME: f64 = 1.1;

/// All that was tried at one SNR.
pub(super) struct Findings {
    /// `None` for the scenario's own.
    pub snr_db: Option<f64>,
    pub curves: Vec<String>,
    pub measured: Vec<Measured>,
}

fn rate(run: &Measured) -> Point {
    run.rate
}

fn sgcs(run: &Measured) -> Point {
    run.sgcs
}

impl Findings {
    fn perfect_rate(&self) -> Option<Point> {
        self.measured.iter().map(|run| run.perfect_rate).max_by(|a, b| a.y.total_cmp(&b.y))
    }

    /// The best of a curve's points without a limit on their bits.
    fn unlimited(&self, curve: &str) -> Option<&Measured> {
        self.measured
            .iter()
            .filter(|run| run.candidate.curve == curve && run.candidate.is_unlimited())
            .max_by(|a, b| a.rate.y.total_cmp(&b.rate.y))
    }

    /// Of points that nearly share their bits, only the best.
    fn curve(&self, name: &str, figure: fn(&Measured) -> Point) -> Vec<&Measured> {
        let mut runs = frontier(&self.measured, name, figure, 1.0);
        runs.reverse();
        runs.dedup_by(|cheaper, kept| cheaper.bits * NEARLY_THE_SAME > kept.bits);
        runs.reverse();
        runs
    }

    fn best(&self, figure: fn(&Measured) -> Point) -> Vec<&Measured> {
        let unlimited = self.curves.iter().filter_map(|name| self.unlimited(name));
        self.curves.iter().flat_map(|name| self.curve(name, figure)).chain(unlimited).collect()
    }

    pub fn charts(&self) -> [Chart; 2] {
        [
            self.chart("net sum rate (bit/s/Hz)", rate, self.perfect_rate()),
            self.chart("SGCS over subbands", sgcs, None),
        ]
    }

    /// The bits double from one mark of the axis to the next.
    fn chart(&self, label: &str, figure: fn(&Measured) -> Point, perfect: Option<Point>) -> Chart {
        let limited = self.measured.iter().filter(|run| !run.candidate.is_unlimited());
        let octaves: Vec<f64> = limited.map(|run| run.bits.max(1.0).log2()).collect();
        let last = octaves.iter().copied().fold(1.0, f64::max).ceil();
        let first = octaves.iter().copied().fold(last - 1.0, f64::min).floor();
        let curve = |(colour, name): (usize, &String)| {
            let points = self.curve(name, figure).into_iter().map(figure);
            Curve::new(
                name,
                (colour, Stroke::Marked),
                points.map(|point| Point { x: point.x.max(1.0).log2() - first, ..point }),
            )
        };
        let level = |name: String, style, y: f64| {
            Curve::new(name, style, [0.0, last - first].map(|x| Point::exact(x, y)))
        };
        let raw = self.curves.iter().enumerate().filter_map(|(colour, name)| {
            let run = self.unlimited(name)?;
            let (label, colour) = match *name == run.candidate.scheme {
                true => (format!("raw {name}"), BLACK_INK),
                false => (format!("{name}, raw"), colour),
            };
            Some(level(format!("{label}, {:.0} bits", run.bits), (colour, Stroke::Dashed), figure(run).y))
        });
        let perfect =
            perfect.map(|point| level("perfect, free CSI".to_owned(), (BLACK_INK, Stroke::Line), point.y));
        let curves = self.curves.iter().enumerate().map(curve).chain(raw).chain(perfect);
        let title = self.snr_db.map(|snr_db| format!("{snr_db} dB")).unwrap_or_default();
        let categories = (first as u32..=last as u32).map(|octave| (1u64 << octave).to_string()).collect();
        Chart { categories, ..Chart::new(title, BITS, label, curves) }
    }

    pub fn table(&self) -> String {
        let line = |run: &Measured| {
            let margin =
                run.rate.interval.map(|(_, high)| format!(" ± {:.1}", high - run.rate.y)).unwrap_or_default();
            vec![
                run.candidate.curve.clone(),
                format!("{:.0}", run.bits),
                format!("{:.1}", run.pilot_slots),
                format!("{:.1}{margin}", run.rate.y),
                format!("{:.3}", run.sgcs.y),
                run.candidate.flags(),
            ]
        };
        let (left, right) = (Align::Left, Align::Right);
        let headings = [
            ("scheme", left),
            ("bits", right),
            ("slots", right),
            ("net sum rate", right),
            ("SGCS", right),
            ("at", left),
        ];
        let title = self.snr_db.map(|snr_db| format!("At {snr_db} dB\n")).unwrap_or_default();
        let perfect =
            self.perfect_rate().map(|point| format!("perfect, free CSI gives {:.1} bit/s/Hz\n", point.y));
        format!(
            "{title}{}{}",
            table(&headings, &self.best(rate).into_iter().map(line).collect::<Vec<_>>()),
            perfect.unwrap_or_default()
        )
    }

    /// One flat object for each candidate.
    pub fn json(&self) -> Vec<Value> {
        let best = [self.best(rate), self.best(sgcs)];
        let entry = |run: &Measured| {
            let [best_rate, best_sgcs] =
                best.each_ref().map(|best| best.iter().any(|other| std::ptr::eq(*other, run)));
            json!({
                "snr_db": self.snr_db,
                "scheme": run.candidate.curve,
                "flags": run.candidate.flags(),
                "report_bits": run.bits,
                "pilot_slots": run.pilot_slots,
                "streams": run.streams,
                "net_sum_rate": run.rate.y,
                "net_sum_rate_ci95_low": run.rate.interval.map(|ends| ends.0),
                "net_sum_rate_ci95_high": run.rate.interval.map(|ends| ends.1),
                "subband_sgcs": run.sgcs.y,
                "subband_sgcs_ci95_low": run.sgcs.interval.map(|ends| ends.0),
                "subband_sgcs_ci95_high": run.sgcs.interval.map(|ends| ends.1),
                "perfect_csi_sum_rate": run.perfect_rate.y,
                "on_rate_curve": best_rate,
                "on_sgcs_curve": best_sgcs,
            })
        };
        self.measured.iter().map(entry).collect()
    }
}

/// A header, and then a row for each of [`Findings::json`]'s objects.
pub(super) fn csv_rows(points: &[Value]) -> Vec<Vec<String>> {
    let objects = || points.iter().filter_map(Value::as_object);
    let cell = |value: &Value| match value {
        Value::Null => String::new(),
        Value::String(text) => csiloop_monitor::spreadsheet_text(text),
        other => other.to_string(),
    };
    let header = objects().take(1).map(|point| point.keys().cloned().collect());
    header.chain(objects().map(|point| point.values().map(cell).collect())).collect()
}
