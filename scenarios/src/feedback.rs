//! Each user's feedback: the settings that groups, events and its UE give it, and the scheme that they name.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use csiloop_csi::{Estimation, parts};
use csiloop_feedback::Declaration;
use toml::Value;

use crate::keys::Section;
use crate::parameters::{self, SchemeParameters};
use crate::settings::ADAPTIVE;
use crate::{CellSettings, Event, Group, ScenarioError};

/// What a UE may ask for, beside a scheme and that scheme's own parameters.
const OF_A_UE: [&str; 5] =
    ["report_bits", "codebook_combination", "pmi_per_subband", "csi_rs_density", "feedback_bits"];
/// What only the scenario may give a user, beside the estimator's settings.
const OF_A_GROUP: [&str; 9] = [
    "feedback_scheme",
    parameters::ALL,
    "report_period",
    "report_loss",
    "subband_subcarriers",
    "quantiser",
    "feedback_snr_db",
    "max_rank",
    "predictor",
];
/// The monitor reads this one too, under every scheme.
const OF_THE_MONITOR: &str = "subband_subcarriers";

/// The settings of the base station that can differ between users.
pub(crate) fn per_user_keys() -> impl Iterator<Item = &'static str> + Clone {
    OF_A_UE.into_iter().chain(OF_A_GROUP).chain(Estimation::KEYS.iter().copied())
}

/// The groups and events that change feedback. They are the base station's, and the others the emulator's.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Script {
    pub groups: Vec<Group>,
    /// In the order of their blocks.
    pub events: Vec<Event>,
}

impl CellSettings {
    /// [`Section::set`], which also takes any estimator's name, adaptive modulation and the schemes' own parameters.
    pub(crate) fn set_named(&mut self, name: &str, value: &Value) -> Option<Result<(), String>> {
        if let Some(estimator) = value.as_str().filter(|_| name == "estimator") {
            self.set_estimator(estimator);
            return Some(Ok(()));
        } else if name == "modulation" {
            self.link_adaptation =
                value.as_str().is_some_and(|text| text.trim().eq_ignore_ascii_case(ADAPTIVE));
            let fixed =
                if self.link_adaptation { Self::default().table()[name].clone() } else { value.clone() };
            return Some(self.set(name, &fixed)?.map_err(|error| format!("{error}, or `{ADAPTIVE}`")));
        } else if name == parameters::ALL {
            return Some(crate::keys::convert(name, value, None).and_then(|all| self.set_parameters(all)));
        }
        let own = self.set(name, value);
        own.or_else(|| Some(parameters::checked(name, value)?.map(|text| self.keep_parameter(name, text))))
    }

    /// A parameter that no scheme of this program declares is kept as it is, for a program that has the scheme.
    fn set_parameters(&mut self, all: Option<SchemeParameters>) -> Result<(), String> {
        self.scheme_parameters.take_if(|_| all.is_none());
        for (key, text) in all.unwrap_or_default().0 {
            if Self::KEYS.iter().any(|known| known.name == key) && !OF_A_UE.contains(&key.as_str()) {
                return Err(format!("{key} is no parameter of a scheme: set it by itself"));
            }
            match self.set_named(&key, &text.as_str().into()) {
                Some(result) => result?,
                None => self.keep_parameter(&key, text),
            }
        }
        Ok(())
    }

    fn keep_parameter(&mut self, key: &str, text: String) {
        let mut all = self.scheme_parameters.take().unwrap_or_default();
        all.0.insert(key.to_owned(), text);
        all.0.retain(|_, text| text != "none");
        self.scheme_parameters = (!all.0.is_empty()).then_some(all);
    }

    /// No user gets more than the cell's `most_layers`.
    fn apply(&mut self, group: &Group, most_layers: usize) -> Result<(), ScenarioError> {
        group
            .changes()
            .try_for_each(|(name, value)| self.set_named(name, value).unwrap_or(Ok(())))
            .map_err(ScenarioError)?;
        self.max_rank = self.max_rank.min(most_layers);
        Ok(())
    }

    /// A user's settings from block 0 on, and then from each of its events on.
    #[doc(hidden)]
    pub fn of_user(&self, user: u32) -> Result<Vec<(u64, Self)>, ScenarioError> {
        self.of_ue(user, &[], 0)
    }

    /// The same for a UE that attaches in `block`. What it has `asked` for, as keys and values, wins over the
    /// groups and the events so far, and lasts until a later event changes it.
    #[doc(hidden)]
    pub fn of_ue(
        &self,
        user: u32,
        asked: &[(String, String)],
        block: u64,
    ) -> Result<Vec<(u64, Self)>, ScenarioError> {
        let past = self.script.events.partition_point(|event| event.block <= block && !asked.is_empty());
        let (past, later) = self.script.events.split_at(past);
        let mut own = self.clone();
        own.script = Script::default();
        let earlier = self.script.groups.iter().chain(past.iter().map(|event| &event.group));
        for group in earlier.filter(|group| group.users.contains(user)) {
            own.apply(group, self.max_rank)?;
        }
        for (key, text) in asked {
            let is_own = parameters::declared().iter().any(|parameter| parameter.key == key);
            if !(key == "feedback_scheme"
                || is_own && !Self::KEYS.iter().any(|known| known.name == key)
                || OF_A_UE.contains(&key.as_str()))
            {
                let (key, allowed) = (key.escape_debug(), OF_A_UE.join(", "));
                return Err(ScenarioError(format!(
                    "a UE cannot ask for `{key}`: use its scheme's own parameters, or {allowed}"
                )));
            }
            own.set_named(key, &text.as_str().into()).unwrap_or(Ok(())).map_err(ScenarioError)?;
        }
        let mut timeline = vec![(0, own.clone())];
        for event in later.iter().filter(|event| event.group.users.contains(user)) {
            own.apply(&event.group, self.max_rank)?;
            timeline.pop_if(|(block, _)| *block == event.block);
            timeline.push((event.block, own.clone()));
        }
        Ok(timeline)
    }

    /// One user of each stretch of numbers that the groups and events treat alike.
    #[doc(hidden)]
    pub fn distinct_users(&self) -> BTreeSet<u32> {
        self.all_groups().flat_map(|group| group.users.boundaries()).chain([0]).collect()
    }

    pub(crate) fn all_groups(&self) -> impl Iterator<Item = &Group> {
        self.script.groups.iter().chain(self.script.events.iter().map(|event| &event.group))
    }

    /// The events that change some user's feedback, in the order of their blocks.
    #[doc(hidden)]
    pub fn events(&self) -> &[Event] {
        &self.script.events
    }

    /// All the settings that the scenario gives any user at any time.
    #[doc(hidden)]
    pub fn variants(&self) -> Result<Vec<Self>, ScenarioError> {
        let mut variants = Vec::new();
        for user in self.distinct_users() {
            for (_, own) in self.of_user(user)? {
                if !variants.contains(&own) {
                    variants.push(own);
                }
            }
        }
        Ok(variants)
    }

    /// The scheme that serves under these settings, and the name that both ends know it by.
    #[doc(hidden)]
    pub fn scheme(&self) -> Result<(String, Arc<Declaration>), ScenarioError> {
        let find = |name: &str| parts::declaration(name).map_err(|error| ScenarioError(error.0));
        let (name, declaration) = find(&self.feedback_scheme)?;
        match declaration.stand_in.filter(|(key, _)| self.texts().contains_key(*key)) {
            Some((_, other)) => find(other),
            None => Ok((name, declaration)),
        }
    }

    /// Every setting that has a value, as text, with the schemes' own among them.
    #[doc(hidden)]
    pub fn texts(&self) -> BTreeMap<String, String> {
        let text = |value: Value| match value {
            Value::String(text) => text,
            Value::Float(number) => number.to_string(),
            other => other.to_string(),
        };
        let own = self.scheme_parameters.clone().unwrap_or_default().0;
        own.into_iter().chain(self.named_table().into_iter().map(|(key, value)| (key, text(value)))).collect()
    }

    /// The keys that differ from their defaults and belong to some scheme, but not to that of these settings.
    pub(crate) fn unused_keys(&self) -> BTreeSet<String> {
        let (Ok((_, own)), all, defaults) = (self.scheme(), parts::declarations(), Self::default().texts())
        else {
            return BTreeSet::new();
        };
        let is_a_parameter =
            |key: &str| self.scheme_parameters.as_ref().is_some_and(|own| own.0.contains_key(key));
        let is_unused = |key: &str| {
            let belongs = is_a_parameter(key) || all.iter().any(|(_, scheme)| scheme.keys.contains(&key));
            belongs && !own.keys.contains(&key) && key != OF_THE_MONITOR
        };
        let changed = self.texts().into_iter().filter(|(key, text)| defaults.get(key) != Some(text));
        changed.map(|(key, _)| key).filter(|key| is_unused(key)).collect()
    }

    /// Each key that is set in vain, with the schemes that ignore it.
    pub(crate) fn ignored_keys(&self) -> BTreeMap<String, BTreeSet<String>> {
        let variants = self.variants().unwrap_or_default();
        let each = Vec::from_iter(variants.iter().map(|own| (own, own.texts(), own.unused_keys())));
        let mut ignored = BTreeMap::<String, BTreeSet<String>>::new();
        for (own, texts, unused) in &each {
            // A group inherits settings that are meant for the others.
            let serves_another = |key: &String| {
                each.iter()
                    .any(|(_, other, unused)| other.get(key) == texts.get(key) && !unused.contains(key))
            };
            for key in unused.iter().filter(|key| !serves_another(key)) {
                ignored.entry(key.clone()).or_default().insert(own.feedback_scheme.clone());
            }
        }
        ignored
    }
}
