//! A sweep's means, as a plot, a CSV, a table and JSON.

use csiloop_monitor::plot::Stroke;
use csiloop_monitor::{Align, Tally, spreadsheet_text, table};
use csiloop_phy::from_db;
use csiloop_service::BadInput;
use serde_json::{Map, Value, json};

use super::grid::Axis;
use crate::results::curves::{Chart, Curve, Point};
use crate::results::labels;
use crate::simulation::runs::pooled_percentile;

/// The figures of a summary, and those of them that are drawn.
pub(super) struct Metrics {
    /// With `stage.field` for those of a stage.
    names: Vec<String>,
    drawn: Vec<usize>,
}

impl Metrics {
    pub fn new(drawn: &[String]) -> anyhow::Result<Self> {
        let fields = |value: &Value| value.as_object().cloned().unwrap_or_default().into_iter();
        let flatten = |(name, value): (String, Value)| match name.as_str() {
            "acquisition" | "tracking" => {
                fields(&value).map(|(field, _)| format!("{name}.{field}")).collect()
            }
            // Not measured, or about wall time, which has no meaning in a sweep.
            "format" | "simd" | "realtime_factor" | "late_blocks" | "skipped_blocks" | "missed" => Vec::new(),
            _ if value.is_number() || value.is_null() => vec![name],
            _ => Vec::new(),
        };
        let names: Vec<String> =
            fields(&json!(Tally::default().summary(&Default::default()))).flat_map(flatten).collect();
        let position = |metric: &String| {
            let unknown = || {
                BadInput(format!("there is no figure {metric:?} to draw: choose from {}", names.join(", ")))
            };
            names.iter().position(|name| *name == metric.trim().replace('-', "_")).ok_or_else(unknown)
        };
        Ok(Self { drawn: drawn.iter().map(position).collect::<Result<_, _>>()?, names })
    }

    /// Each figure's mean over the summaries. NMSEs are averaged before they are put in dB, and a percentile
    /// is taken over all their users together.
    pub fn means(&self, summaries: &[Value]) -> Vec<Point> {
        let mean = |name: &String| {
            let pointer = format!("/{}", name.replace('.', "/"));
            let values = summaries.iter().filter_map(|summary| summary.pointer(&pointer)?.as_f64());
            if let Some(pooled) = pooled_percentile(name, summaries) {
                Point { trials: summaries.len(), ..Point::exact(0.0, pooled) }
            } else if name.ends_with("nmse_db") {
                Point::mean(0.0, values.map(from_db)).in_db()
            } else {
                Point::mean(0.0, values)
            }
        };
        self.names.iter().map(mean).collect()
    }
}

/// One combination of the settings.
pub(super) struct Measured<'a> {
    /// One for each axis.
    pub values: Vec<&'a str>,
    /// One for each figure.
    pub points: Vec<Point>,
}

pub(super) struct Findings<'a> {
    pub axes: &'a [Axis],
    pub repeats: usize,
    pub metrics: Metrics,
    /// With the first axis running fastest.
    pub measured: Vec<Measured<'a>>,
}

impl Findings<'_> {
    fn drawn(&self) -> impl Iterator<Item = (usize, &String)> {
        self.metrics.drawn.iter().map(|&index| (index, &self.metrics.names[index]))
    }

    fn setting_headings(&self) -> impl Iterator<Item = String> {
        let is_figure = |key| self.metrics.names.contains(key);
        let heading = move |key| if is_figure(key) { format!("{key}_setting") } else { key.clone() };
        self.axes.iter().map(|axis| &axis.key).map(heading)
    }

    /// A header, and then a row per combination.
    pub fn csv_rows(&self) -> Vec<Vec<String>> {
        let intervals =
            self.drawn().flat_map(|(_, name)| ["low", "high"].map(|end| format!("{name}_ci95_{end}")));
        let header = (self.setting_headings().chain(["repeats".to_owned()]))
            .chain(self.metrics.names.iter().cloned())
            .chain(intervals)
            .collect();
        let setting = |value: &&str| {
            if value.parse::<f64>().is_ok() { (*value).to_owned() } else { spreadsheet_text(value) }
        };
        let number = |value: f64| if value.is_nan() { String::new() } else { value.to_string() };
        let row = |run: &Measured| {
            let ends = |(index, _)| {
                let point: Point = run.points[index];
                <[f64; 2]>::from(point.interval.unwrap_or((f64::NAN, f64::NAN)))
            };
            let numbers =
                run.points.iter().map(|point| point.y).chain(self.drawn().flat_map(ends)).map(number);
            run.values.iter().map(setting).chain([self.repeats.to_string()]).chain(numbers).collect()
        };
        [header].into_iter().chain(self.measured.iter().map(row)).collect()
    }

    pub fn table(&self) -> String {
        let headings: Vec<String> =
            self.setting_headings().chain(self.drawn().map(|(_, name)| name.clone())).collect();
        let shown = |y: f64| match y.abs() {
            _ if y.is_nan() => "-".to_owned(),
            size if size > 0.0 && size < 0.1 => format!("{y:.1e}"),
            _ => format!("{y:.2}"),
        };
        let line = |run: &Measured| {
            let figures = self.drawn().map(|(index, _)| shown(run.points[index].y));
            run.values.iter().map(|&value| value.to_owned()).chain(figures).collect()
        };
        let lines: Vec<Vec<String>> = self.measured.iter().map(line).collect();
        table(&headings.iter().map(|name| (name.as_str(), Align::Right)).collect::<Vec<_>>(), &lines)
    }

    pub fn json(&self) -> Vec<Value> {
        let setting = |(axis, &value): (&Axis, &&str)| {
            (axis.key.clone(), value.parse().map_or_else(|_| value.into(), Value::Number))
        };
        let entry = |run: &Measured| {
            let settings: Map<String, Value> = self.axes.iter().zip(&run.values).map(setting).collect();
            let results: Map<String, Value> = self
                .metrics
                .names
                .iter()
                .cloned()
                .zip(run.points.iter().map(|point| point.y.into()))
                .collect();
            json!({ "settings": settings, "results": results })
        };
        self.measured.iter().map(entry).collect()
    }

    pub fn charts(&self) -> Vec<Chart> {
        self.drawn().map(|(figure, name)| self.chart(figure, name)).collect()
    }

    fn chart(&self, figure: usize, name: &str) -> Chart {
        let axis = &self.axes[0];
        let numbers: Option<Vec<f64>> =
            axis.values.iter().map(|value| value.parse().ok().filter(|x: &f64| x.is_finite())).collect();
        let curve = |(colour, runs): (usize, &[Measured])| {
            let settings = self.axes.iter().zip(&runs[0].values).skip(1);
            let legend: Vec<String> =
                settings.map(|(axis, value)| labels::of_value(&axis.key, value)).collect();
            let x = |index: usize| numbers.as_ref().map_or(index as f64, |numbers| numbers[index]);
            let points =
                runs.iter().enumerate().map(|(index, run)| Point { x: x(index), ..run.points[figure] });
            let mut curve = Curve::new(legend.join(", "), (colour, Stroke::Marked), points);
            curve.points.sort_by(|a, b| a.x.total_cmp(&b.x));
            curve
        };
        let curves = self.measured.chunks(axis.values.len()).enumerate().map(curve);
        Chart {
            logarithmic: name == "ber",
            categories: if numbers.is_some() { Vec::new() } else { axis.values.clone() },
            ..Chart::new("", &labels::of_setting(&axis.key), &labels::of_figure(name), curves)
        }
    }
}
