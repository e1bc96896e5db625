//! `csiloop drop`: the users of a network, as a list and a picture.

mod picture;

use std::path::PathBuf;

use clap::Args;
use csiloop_channel_emulator::{Source, World};
use csiloop_monitor::Draft;
use csiloop_scenarios::{EVERYTHING, RunSettings, ScenarioArgs};
use csiloop_service::{BadInput, Shutdown};
use rayon::prelude::*;
use serde::Serialize;
use serde_json::json;

use super::channel_set::load_for_any_users;
use crate::{Outcome, go_on, progress_bar, resolve};

const MOST_USERS: usize = 100_000;

/// Lists the users of a UMa or UMi network, and draws their map and their distributions
#[derive(Args, Debug)]
#[command(mut_arg("scenario", |arg| arg.help(csiloop_scenarios::scenario_help("dense-urban"))))]
pub struct DropOptions {
    /// A .csv file. The picture goes beside it, as .svg
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
    #[command(flatten)]
    scenario: ScenarioArgs<EVERYTHING>,
}

/// A row of the list.
#[derive(Serialize)]
struct User {
    user: u32,
    x_m: f64,
    y_m: f64,
    height_m: f64,
    indoor: bool,
    line_of_sight: bool,
    speed_kmh: f64,
    coupling_gain_db: f64,
    geometry_sinr_db: f64,
    delay_spread_ns: f64,
    asd_deg: f64,
    asa_deg: f64,
    zsd_deg: f64,
    zsa_deg: f64,
    #[serde(skip)]
    site_distance_m: f64,
}

impl DropOptions {
    /// Writes both files.
    pub fn run(mut self, shutdown: &Shutdown) -> anyhow::Result<Outcome> {
        if !self.out.extension().is_some_and(|ending| ending.eq_ignore_ascii_case("csv")) {
            return Err(BadInput::wrap(format!(
                "the list is CSV, so --out {} should end in .csv",
                self.out.display()
            )));
        }
        self.scenario.default_to("dense-urban");
        let (mut scenario, count) = load_for_any_users(self.scenario, MOST_USERS)?;
        if scenario.replay.channel_file.is_some() {
            return Err(BadInput::wrap("a channel file has no places to list: use --channel uma or umi"));
        }
        let (source, count) = (Source::open(scenario.clone())?, count.unwrap_or(RunSettings::USERS));
        scenario.run.users = Some(1);
        let layout = resolve(&mut scenario, &source.description())?;
        let world = World::new(&source, &layout).map_err(|status| BadInput::wrap(status.message()))?;

        let progress = progress_bar(count as u64, "users");
        let mut users = Vec::with_capacity(count);
        for numbers in Vec::from_iter(0..count as u32).chunks(256) {
            go_on(shutdown)?;
            users.extend(
                numbers.par_iter().map(|&user| User::of(&world, user)).collect::<anyhow::Result<Vec<_>>>()?,
            );
            progress.inc(numbers.len() as u64);
        }

        let mut list = csv::Writer::from_writer(Vec::new());
        users.iter().try_for_each(|user| list.serialize(user))?;
        let picture = self.out.with_extension("svg");
        let drafts = [
            Draft::new(&self.out, &String::from_utf8(list.into_inner()?)?)?,
            Draft::new(&picture, &picture::draw(&users)?)?,
        ];
        drafts.into_iter().try_for_each(Draft::publish)?;

        let percentiles = |value| {
            let values = sorted(&users, value);
            [5, 50, 95].map(|percent| values[count * percent / 100])
        };
        let (gains, sinrs) =
            (percentiles(|user| user.coupling_gain_db), percentiles(|user| user.geometry_sinr_db));
        let [gain_text, sinr_text] =
            [gains, sinrs].map(|[low, median, high]| format!("{low:.1}, {median:.1} and {high:.1} dB"));
        let named = |[low, median, high]: [f64; 3]| json!({ "p5": low, "p50": median, "p95": high });
        Ok(Outcome {
            text: format!(
                "at 5, 50 and 95 % of {count} users:\n  coupling gain  {gain_text}\n  geometry SINR  {sinr_text}\nwrote {} and {}",
                self.out.display(),
                picture.display()
            ),
            json: json!({
                "file": self.out.to_string_lossy(),
                "picture": picture.to_string_lossy(),
                "users": count,
                "coupling_gain_db": named(gains),
                "geometry_sinr_db": named(sinrs),
            }),
        })
    }
}

impl User {
    fn of(world: &World, user: u32) -> anyhow::Result<Self> {
        let dropped = world.network_user(user).map_err(|status| BadInput::wrap(status.message()))?;
        let (dropped, speed_kmh) = dropped.ok_or_else(|| {
            BadInput::wrap(format!(
                "user {user}'s channel model has no network to list: use --channel uma or umi"
            ))
        })?;
        let (profile, spreads, round) =
            (dropped.profile(), dropped.spreads(), |x: f64| (x * 1e3).round() / 1e3);
        Ok(Self {
            user,
            x_m: round(profile.x_m),
            y_m: round(profile.y_m),
            height_m: profile.height_m,
            indoor: profile.indoor,
            line_of_sight: profile.line_of_sight,
            speed_kmh,
            coupling_gain_db: round(profile.coupling_gain_db),
            geometry_sinr_db: round(profile.geometry_sinr_db),
            delay_spread_ns: round(spreads.delay_ns),
            asd_deg: round(spreads.departure_azimuth_deg),
            asa_deg: round(spreads.arrival_azimuth_deg),
            zsd_deg: round(spreads.departure_zenith_deg),
            zsa_deg: round(spreads.arrival_zenith_deg),
            site_distance_m: profile.site_distance_m,
        })
    }
}

fn sorted(users: &[User], value: fn(&User) -> f64) -> Vec<f64> {
    let mut values: Vec<f64> = users.iter().map(value).collect();
    values.sort_by(f64::total_cmp);
    values
}
