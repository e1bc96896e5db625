//! Groups and timed events: settings for some users, or from some block on.

use serde::{Deserialize, Serialize};
use toml::{Table, Value};

use crate::feedback::per_user_keys;
use crate::keys::{self, Section, convert};
use crate::{CellSettings, Scenario, SchemeParameters, UserSet, UserSettings, parameters};

/// A `[[group]]`: settings for some users.
#[derive(Clone, Debug, PartialEq)]
pub struct Group {
    /// Who.
    pub users: UserSet,
    changes: Table,
}

/// A user's coming or going.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Action {
    /// Switches on. A user whose first action this is has been off since the start.
    Join,
    /// Switches off.
    Leave,
}

/// An `[[event]]`: what happens to some users at the start of a block, and then holds.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Event {
    /// When.
    pub block: u64,
    /// A coming or going, if any.
    pub action: Option<Action>,
    /// Who, and their new settings.
    pub group: Group,
}

/// A stretch of a user's life, from one event to the next.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Epoch {
    /// When it starts.
    pub first_block: u64,
    /// Whether the user is switched on.
    pub present: bool,
    /// All its settings.
    pub settings: UserSettings,
    /// Whether the event gave a direction, even the same as before.
    pub sets_direction: bool,
}

/// A problem, and the key that it is about, if one.
pub(crate) type Problem<'a> = (Option<&'a str>, String);

fn take<'a, T: serde::de::DeserializeOwned>(
    table: &'a Table,
    names: &[&str],
    range: Option<(f64, f64)>,
) -> Result<Option<T>, Problem<'a>> {
    let entry = table.iter().find(|(key, _)| names.contains(&keys::canonical(key).as_str()));
    entry
        .map(|(key, value)| convert(key, value, range).map_err(|error| (Some(key.as_str()), error)))
        .transpose()
}

impl Group {
    /// `others` are keys that the caller reads.
    pub(crate) fn parse<'a>(table: &'a Table, others: &[&'static str]) -> Result<Self, Problem<'a>> {
        let (mut changes, mut own) = (Table::new(), SchemeParameters::default());
        for (key, value) in table {
            let (name, blame) = (keys::canonical(key), |error| (Some(key.as_str()), error));
            if ["users", "user"].iter().chain(others).any(|other| *other == name) {
                continue;
            }
            let valid = UserSettings::KEYS.iter().map(|key| key.name).chain(per_user_keys());
            if name == parameters::ALL {
                own.0.extend(convert::<SchemeParameters>(&name, value, None).map_err(blame)?.0);
            } else if valid.clone().any(|known| known == name) {
                let set = UserSettings::default().give(&name, value);
                set.or_else(|| CellSettings::default().set_named(&name, value)).transpose().map_err(blame)?;
                changes.insert(name, value.clone());
            } else if Scenario::keys().any(|key| key.name == name) {
                return Err(blame(format!(
                    "`{name}` is a setting of the whole cell: move it above the first [[group]] or [[event]]"
                )));
            } else {
                let unknown =
                    || Err(keys::unknown(key, valid.chain(others.iter().copied()).chain(["users"])));
                let text = parameters::checked(&name, value).unwrap_or_else(unknown).map_err(blame)?;
                own.0.insert(name, text);
            }
        }
        changes.extend((!own.0.is_empty()).then(|| (parameters::ALL.to_owned(), String::from(own).into())));
        let users = take(table, &["users", "user"], None)?;
        Ok(Self {
            users: users.ok_or((None, "say whom this is for, such as users = [0, 1]".to_owned()))?,
            changes,
        })
    }

    fn apply(&self, settings: &mut UserSettings) {
        for (name, value) in &self.changes {
            settings.give(name, value).and_then(Result::ok).expect("checked when parsed");
        }
    }

    pub(crate) fn channel(&self) -> Option<&str> {
        self.changes.get("channel")?.as_str()
    }

    pub(crate) fn forget(&mut self, name: &str) {
        self.changes.remove(name);
        if let Some(Value::String(all)) = self.changes.get_mut(parameters::ALL) {
            let mut own = SchemeParameters::try_from(all.clone()).expect("`parse` wrote them");
            own.0.remove(name);
            *all = own.into();
        }
    }

    pub(crate) fn changes(&self) -> impl Iterator<Item = (&String, &Value)> {
        self.changes.iter()
    }

    /// Takes out what it changes of its users' feedback, if anything.
    fn split_off_feedback(&mut self) -> Option<Self> {
        let is_feedback = |(name, _): &(String, Value)| per_user_keys().any(|key| key == name);
        let (changes, rest): (Table, Table) =
            std::mem::take(&mut self.changes).into_iter().partition(is_feedback);
        self.changes = rest;
        (!changes.is_empty()).then(|| Self { users: self.users.clone(), changes })
    }

    fn table(&self) -> Table {
        [("users".to_owned(), self.users.clone().into())].into_iter().chain(self.changes.clone()).collect()
    }
}

impl Event {
    pub(crate) fn parse(table: &Table) -> Result<Self, Problem<'_>> {
        let group = Group::parse(table, &["block", "action"])?;
        let block = take(table, &["block"], Some((0.0, 1e12)))?
            .ok_or((None, "say when this happens, such as block = 10".to_owned()))?;
        let action = take(table, &["action"], None)?;
        if action.is_none() && group.changes.is_empty() {
            return Err((None, "say what happens, such as action = \"leave\" or blocked = true".to_owned()));
        }
        Ok(Self { block, action, group })
    }

    fn to_value(&self) -> Value {
        let mut table = Table::from_iter([("block".to_owned(), Value::Integer(self.block as i64))]);
        table.extend(
            self.action.and_then(|action| Some(("action".to_owned(), Value::try_from(action).ok()?))),
        );
        table.extend(self.group.table());
        table.into()
    }
}

/// What happens and to whom, such as `users 0, 4-7: leave, snr_db = 10`.
impl std::fmt::Display for Event {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let bare = |value: Value| value.to_string().replace(['[', ']', '"'], "");
        let users = bare(self.group.users.clone().into());
        let action = self.action.and_then(|action| Value::try_from(action).ok()).map(bare);
        let changes = self.group.changes.iter().map(|(key, value)| format!("{key} = {value}"));
        let noun = if users.contains([',', '-']) { "users" } else { "user" };
        write!(f, "{noun} {users}: {}", action.into_iter().chain(changes).collect::<Vec<_>>().join(", "))
    }
}

/// The text of a scenario file with these settings, groups and events.
pub(crate) fn with_script<'a>(
    mut table: Table,
    groups: impl Iterator<Item = &'a Group>,
    events: impl Iterator<Item = &'a Event>,
) -> String {
    let groups: Vec<Value> = groups.map(|group| group.table().into()).collect();
    let events = events.filter(|event| event.action.is_some() || !event.group.changes.is_empty());
    for (name, entries) in [("group", groups), ("event", events.map(Event::to_value).collect())] {
        if !entries.is_empty() {
            table.insert(name.to_owned(), Value::Array(entries));
        }
    }
    table.to_string()
}

impl Scenario {
    /// Gives the base station what the group changes of feedback, and the emulator the rest.
    pub(crate) fn add_group(&mut self, mut group: Group) {
        let feedback = group.split_off_feedback();
        self.groups.extend((feedback.is_none() || !group.changes.is_empty()).then_some(group));
        self.cell.script.groups.extend(feedback);
    }

    /// The same for an event.
    pub(crate) fn add_event(&mut self, mut event: Event) {
        if let Some(group) = event.group.split_off_feedback() {
            let events = &mut self.cell.script.events;
            let place = events.partition_point(|earlier| earlier.block <= event.block);
            events.insert(place, Event { block: event.block, action: None, group });
        }
        self.events.extend((event.action.is_some() || !event.group.changes.is_empty()).then_some(event));
    }

    /// The highest user that a group or event names, and the run's users, if that one is not among them.
    pub(crate) fn user_beyond_the_run(&self) -> Option<(usize, usize)> {
        let groups = self.groups.iter().chain(self.events.iter().map(|event| &event.group));
        let last = groups.chain(self.cell.all_groups()).flat_map(|group| group.users.boundaries()).max()?
            as usize
            - 1;
        self.run.users.filter(|&users| last >= users).map(|users| (last, users))
    }

    /// A user's life. The first epoch is from block 0, before any event.
    pub fn timeline(&self, user: u32) -> Vec<Epoch> {
        let mut settings = self.user.clone();
        self.groups
            .iter()
            .filter(|group| group.users.contains(user))
            .for_each(|group| group.apply(&mut settings));
        let mut events: Vec<&Event> =
            self.events.iter().filter(|event| event.group.users.contains(user)).collect();
        events.sort_by_key(|event| event.block);

        let mut present = events.iter().find_map(|event| event.action) != Some(Action::Join);
        let mut timeline =
            vec![Epoch { first_block: 0, present, settings: settings.clone(), sets_direction: false }];
        for event in events {
            event.group.apply(&mut settings);
            present = event.action.map_or(present, |action| action == Action::Join);
            let sets_direction = event.group.changes.contains_key("direction_deg");
            timeline.push(Epoch {
                first_block: event.block,
                present,
                settings: settings.clone(),
                sets_direction,
            });
        }
        timeline
    }
}
