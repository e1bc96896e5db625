//! The two settings that UMa and UMi work out for themselves, unless they are given.

use toml::{Table, Value};

use crate::keys::Section;
use crate::{Scenario, UserSettings};

/// Whether a setting was named, even with its default value.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Given(bool);

/// A scenario with a default spelt out equals one that leaves it out.
impl PartialEq for Given {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl UserSettings {
    /// `snr_db`, unless it was left alone. UMa and UMi then have their network's noise and neighbours.
    pub fn given_snr_db(&self) -> Option<f64> {
        (self.snr_is_given.0 || self.snr_db != Self::default().snr_db).then_some(self.snr_db)
    }

    /// `speed_kmh`, unless it was left alone. A user of UMa and UMi then has the indoor or the outdoor speed.
    pub fn given_speed_kmh(&self) -> Option<f64> {
        (self.speed_is_given.0 || self.speed_kmh != Self::default().speed_kmh).then_some(self.speed_kmh)
    }

    /// [`Section::set`], which notes what was given. `none` takes that back.
    pub(crate) fn give(&mut self, name: &str, value: &Value) -> Option<Result<(), String>> {
        let is_none = value.as_str().is_some_and(|text| text.trim().eq_ignore_ascii_case("none"));
        match name {
            "snr_db" => self.snr_is_given = Given(!is_none),
            "speed_kmh" => self.speed_is_given = Given(!is_none),
            _ => return self.set(name, value),
        }
        if is_none { self.set(name, &Self::default().table()[name]) } else { self.set(name, value) }
    }
}

impl Scenario {
    /// Whether any user ever has UMa or UMi.
    fn has_network(&self) -> bool {
        let groups = self.groups.iter().chain(self.events.iter().map(|event| &event.group));
        let mut channels = groups.filter_map(|group| group.channel()).chain([self.user.channel.as_str()]);
        channels.any(|name| {
            ["uma", "umi"].contains(&name.trim().to_lowercase().replace(['-', '_', ' '], "").as_str())
        })
    }

    /// The settings of the channels, without those whose presence would change their meaning or means nothing.
    pub(crate) fn channel_table(&self) -> Table {
        let (mut table, has_network) = (self.user.table(), self.has_network());
        for (key, given) in [("snr_db", self.user.given_snr_db()), ("speed_kmh", self.user.given_speed_kmh())]
        {
            if has_network && given.is_none() {
                table.remove(key);
            }
        }
        let changed = self.network.changed();
        table
            .extend(self.network.table().into_iter().filter(|(key, _)| has_network || changed.contains(key)));
        table
    }
}
