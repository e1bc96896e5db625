//! `report.html`: a record's figures and plots on one page, which needs no other file.

use csiloop_scenarios::{Event, Scenario};
use html_escape::encode_text;

use crate::plot::{Figure, Panel, Series, Stroke};
use crate::summary::{Mean, block_sum, shown};
use crate::{Row, Summary, UserSummary};

/// Points on a plot. Longer runs are averaged down to between half of this and all of it.
const POINTS: usize = 400;

/// Means over a stretch of blocks.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Stretch {
    pub block: Mean,
    pub nmse: Mean,
    pub predicted: Mean,
    pub applied: Mean,
    pub sgcs: Mean,
    pub applied_sgcs: Mean,
    pub pilot_slots: Mean,
    pub acquisition_slots: Mean,
    pub net_sum_rate: Mean,
    pub perfect_csi_sum_rate: Mean,
    pub late: Mean,
}

impl Stretch {
    pub fn add(&mut self, rows: &[Row]) {
        let Some(first) = rows.first() else { return };
        self.block.push(first.block as f64);
        self.pilot_slots.push(f64::from(first.pilot_slots));
        self.acquisition_slots.push(f64::from(first.acquisition_slots));
        self.late.push(f64::from(first.late));
        self.net_sum_rate.push(block_sum(rows, |row| row.net_rate));
        self.perfect_csi_sum_rate.push(block_sum(rows, |row| row.perfect_csi_rate));
        for row in rows {
            self.sgcs.push(row.subband_sgcs);
            self.applied_sgcs.push(row.applied_sgcs);
            self.nmse.push(row.nmse);
            self.applied.push(row.applied_nmse_db.map(csiloop_phy::from_db));
            self.predicted.push(row.nmse.and(row.predicted_nmse_db).map(csiloop_phy::from_db));
        }
    }

    fn merged(self, other: Self) -> Self {
        Self {
            block: self.block + other.block,
            nmse: self.nmse + other.nmse,
            predicted: self.predicted + other.predicted,
            applied: self.applied + other.applied,
            sgcs: self.sgcs + other.sgcs,
            applied_sgcs: self.applied_sgcs + other.applied_sgcs,
            pilot_slots: self.pilot_slots + other.pilot_slots,
            acquisition_slots: self.acquisition_slots + other.acquisition_slots,
            net_sum_rate: self.net_sum_rate + other.net_sum_rate,
            perfect_csi_sum_rate: self.perfect_csi_sum_rate + other.perfect_csi_sum_rate,
            late: self.late + other.late,
        }
    }
}

type Reading = fn(&Stretch) -> Option<f64>;

/// A whole run, in bounded memory.
#[derive(Debug, Default)]
pub(crate) struct History {
    stretches: Vec<Stretch>,
    /// A stretch holds two to this power blocks.
    halvings: u32,
    blocks: usize,
    /// The first block and the last.
    span: Option<(u64, u64)>,
}

impl History {
    pub fn add(&mut self, rows: &[Row]) {
        let Some(first) = rows.first() else { return };
        if self.blocks >> self.halvings == POINTS {
            self.stretches = self.stretches.chunks_exact(2).map(|pair| pair[0].merged(pair[1])).collect();
            self.halvings += 1;
        }
        let index = self.blocks >> self.halvings;
        self.stretches.resize(index + 1, Stretch::default());
        self.stretches[index].add(rows);
        self.blocks += 1;
        self.span = Some((self.span.map_or(first.block, |span| span.0), first.block));
    }

    pub fn last_block(&self) -> Option<u64> {
        self.span.map(|span| span.1)
    }

    fn plot(&self, events: &[&Event], y_label: &str, curves: [(&str, Reading); 2]) -> anyhow::Result<String> {
        let series = |(colour, (name, value)): (usize, (&str, Reading))| {
            let points = self.stretches.iter().filter_map(|stretch| stretch.block.get().zip(value(stretch)));
            Series::new(name, colour, if colour == 0 { Stroke::Line } else { Stroke::Dashed }, points)
        };
        let x_label = if self.halvings == 0 {
            "block".to_owned()
        } else {
            format!("block (means of {})", 1 << self.halvings)
        };
        let mut marks: Vec<_> =
            events.iter().map(|event| (event.block as f64, event.block.to_string())).collect();
        marks.dedup();
        let panel = Panel::new("", &x_label, y_label, curves.into_iter().enumerate().map(series).collect());
        Figure::new(1, vec![panel.with_marks(marks)]).to_svg()
    }
}

/// The corners of the share of users whose figure is at most x.
fn distribution(summary: &Summary, figure: fn(&UserSummary) -> Option<f64>) -> Vec<(f64, f64)> {
    let mut rates: Vec<f64> = summary.per_user.iter().filter_map(figure).collect();
    rates.sort_by(f64::total_cmp);
    let share = |users: usize| users as f64 / rates.len() as f64;
    rates
        .iter()
        .enumerate()
        .flat_map(|(below, &rate)| [(rate, share(below)), (rate, share(below + 1))])
        .collect()
}

/// What the users are judged by: the most telling figure that the run has.
fn users_figure(summary: &Summary) -> (&'static str, fn(&UserSummary) -> Option<f64>) {
    match (summary.upt_mbps, summary.throughput_mbps) {
        (Some(_), _) => ("perceived throughput (Mbit/s)", |user| user.upt_mbps),
        (None, Some(_)) => ("throughput (Mbit/s)", |user| user.throughput_mbps),
        (None, None) => ("mean net rate (bit/s/Hz)", |user| user.net_rate),
    }
}

fn events_table(events: &[&Event]) -> String {
    let row = |event: &&Event| {
        format!("<tr><td>{}<td class=name>{}\n", event.block, encode_text(&event.to_string()))
    };
    let rows: String = events.iter().map(row).collect();
    if rows.is_empty() {
        return rows;
    }
    format!(
        "<h2>Events</h2>\n<p>The plots mark them with dotted lines.</p>\n\
         <table>\n<tr><th>block<th class=name>event\n{rows}</table>"
    )
}

pub(crate) fn page(scenario: &Scenario, summary: &Summary, history: &History) -> anyhow::Result<String> {
    let seen =
        |event: &&Event| history.span.is_some_and(|(first, last)| (first..=last).contains(&event.block));
    let mut events: Vec<&Event> = scenario.events.iter().chain(scenario.cell.events()).filter(seen).collect();
    events.sort_by_key(|event| event.block);
    let (label, figure) = users_figure(summary);
    let mut rates = vec![Series::new("CDF over the users", 0, Stroke::Line, distribution(summary, figure))];
    if summary.perfect_csi_throughput_mbps.is_some() && summary.upt_mbps.is_none() {
        let perfect = distribution(summary, |user| user.perfect_csi_throughput_mbps);
        rates.push(Series::new("perfect, free CSI", 1, Stroke::Dashed, perfect));
    }
    let accuracy = match summary.nmse_db {
        Some(_) => history.plot(
            &events,
            "NMSE (dB)",
            [("true", |s| s.nmse.db()), ("predicted", |s| s.predicted.db())],
        ),
        None => history.plot(
            &events,
            "SGCS",
            [("last report", |s| s.sgcs.get()), ("applied to data", |s| s.applied_sgcs.get())],
        ),
    };
    let plots = [
        accuracy?,
        history.plot(
            &events,
            "slots",
            [("all pilots", |s| s.pilot_slots.get()), ("for acquisition", |s| s.acquisition_slots.get())],
        )?,
        history.plot(
            &events,
            "sum rate (bit/s/Hz)",
            [
                ("net of pilots", |s| s.net_sum_rate.get()),
                ("perfect, free CSI", |s| s.perfect_csi_sum_rate.get()),
            ],
        )?,
        Figure::new(1, vec![Panel::new("", &format!("a user's {label}"), "share of users", rates)])
            .to_svg()?,
    ];
    let users = summary.per_user.iter().map(|user| {
        let (name, nmse, rate) =
            (encode_text(&user.name), shown(user.nmse_db, 1, ""), shown(figure(user), 2, ""));
        let (scheme, sgcs) =
            (encode_text(user.scheme.as_deref().unwrap_or("-")), shown(user.subband_sgcs, 3, ""));
        format!(
            "<tr><td>{}<td class=name>{name}<td class=name>{scheme}<td>{nmse}<td>{sgcs}<td>{}<td>{rate}\n",
            user.user, user.unreliable
        )
    });
    Ok(format!(
        include_str!("../assets/report.html"),
        version = summary.version,
        label = label,
        summary = encode_text(&summary.to_string()),
        plots = plots.concat(),
        events = events_table(&events),
        users = users.collect::<String>(),
        scenario = encode_text(&scenario.to_toml()),
    ))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Tally;

    #[test]
    fn the_distribution_steps_up_at_each_users_mean_rate() {
        let mut tally = Tally::default();
        for rates in [[Some(5.0), Some(1.0), None], [Some(3.0), Some(2.0), None]] {
            let rows: Vec<Row> =
                (0..).zip(rates).map(|(user, net_rate)| Row { user, net_rate, ..Row::default() }).collect();
            tally.add(&rows);
        }
        let corners = distribution(&tally.summary(&Default::default()), |user| user.net_rate);
        assert_eq!(corners, [(1.5, 0.0), (1.5, 0.5), (4.0, 0.5), (4.0, 1.0)]);
    }
}
