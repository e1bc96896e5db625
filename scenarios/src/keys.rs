//! The table behind the settings: one entry gives a field, a TOML key, a flag and its help.

use serde::de::DeserializeOwned;
use toml::{Table, Value};

use crate::typography::plain_character;

#[derive(Clone, Copy)]
pub(crate) struct Key {
    pub name: &'static str,
    pub value_name: &'static str,
    pub help: &'static str,
}

pub(crate) trait Section: Default + serde::Serialize {
    const KEYS: &'static [Key];

    /// `None` if the key is not this section's.
    fn set(&mut self, name: &str, value: &Value) -> Option<Result<(), String>>;

    /// The settings that have a value.
    fn table(&self) -> Table {
        Table::try_from(self).expect("settings came from TOML values")
    }

    /// The keys that differ from their defaults.
    fn changed(&self) -> Vec<String> {
        let defaults = Self::default().table();
        let differing = self.table().into_iter().filter(|(key, value)| defaults.get(key) != Some(value));
        differing.map(|(key, _)| key).collect()
    }
}

/// Declares a struct of settings: `name: Type = default, "VALUE_NAME" in range;`.
macro_rules! section {
    ($(#[$meta:meta])* $section:ident {
        $($(#[doc = $help:literal])+ $name:ident: $kind:ty = $default:expr, $value_name:literal $(in $range:expr)?;)+
    } $(private { $($hidden:ident: $hidden_kind:ty,)+ })?) => {
        $(#[$meta])*
        #[derive(Clone, Debug, PartialEq, serde::Serialize)]
        #[non_exhaustive]
        pub struct $section {
            $($(#[doc = $help])+ pub $name: $kind,)+
            $($(#[serde(skip)] pub(crate) $hidden: $hidden_kind,)+)?
        }

        impl Default for $section {
            fn default() -> Self {
                Self { $($name: $default,)+ $($($hidden: Default::default(),)+)? }
            }
        }

        impl $crate::keys::Section for $section {
            const KEYS: &'static [$crate::keys::Key] = &[
                $($crate::keys::Key { name: stringify!($name), value_name: $value_name, help: concat!($($help),+) },)+
            ];

            fn set(&mut self, name: &str, value: &toml::Value) -> Option<Result<(), String>> {
                match name {
                    $(stringify!($name) => {
                        let range = None $(.or(Some((*$range.start() as f64, *$range.end() as f64))))?;
                        Some($crate::keys::convert(name, value, range).map(|value| self.$name = value))
                    })+
                    _ => None,
                }
            }
        }
    };
}
pub(crate) use section;

/// `SNR-dB` and `snr_db` are one key.
pub(crate) fn canonical(key: &str) -> String {
    key.trim().to_lowercase().replace('-', "_")
}

/// Names that people try, and whose nearest valid key would mislead them.
pub(crate) const GUESSES: [(&str, &str); 2] = [
    ("antennas", "set `array`, such as ula:32"),
    ("pilot_slots", "set `slots` for acquisition, and `tracking_slots` for tracking"),
];

pub(crate) fn unknown<'a>(name: &str, valid: impl Iterator<Item = &'a str>) -> String {
    if let Some((_, cure)) = GUESSES.iter().find(|(guess, _)| *guess == name) {
        return format!("unknown setting `{name}`; {cure}");
    }
    let likeness =
        |key: &&str| strsim::jaro_winkler(name, key) + strsim::normalized_damerau_levenshtein(name, key);
    let nearest = valid.max_by(|a, b| likeness(a).total_cmp(&likeness(b))).unwrap_or_default();
    format!("unknown setting `{}`; the nearest valid one is `{nearest}`", name.escape_debug())
}

/// Takes a value however it is commonly written: 20, 20.0 or "20"; "Angle_Delay" or "angle-delay".
pub(crate) fn convert<T: DeserializeOwned>(
    name: &str,
    value: &Value,
    range: Option<(f64, f64)>,
) -> Result<T, String> {
    let text = value
        .as_str()
        .map(|text| text.chars().filter_map(plain_character).collect::<String>().trim().to_lowercase());
    if text.as_deref() == Some("none")
        && let Ok(unset) =
            T::deserialize(serde::de::value::UnitDeserializer::<serde::de::value::Error>::new())
    {
        return Ok(unset);
    }
    let integer = value.as_integer().or_else(|| text.as_ref()?.parse().ok());
    let number = value.as_float().or(integer.map(|n| n as f64)).or_else(|| text.as_ref()?.parse().ok());
    let integer = integer.or(number.filter(|n| n.fract() == 0.0 && n.abs() < 9e15).map(|n| n as i64));
    let shown = value.as_str().map_or_else(|| value.to_string(), |text| format!("`{}`", text.escape_debug()));

    if let Some((low, high)) = range {
        let whole = Value::Float(0.5).try_into::<T>().is_err();
        let typed = if whole { integer.map(Value::Integer) } else { number.map(Value::Float) };
        let kind = if whole { "a whole number" } else { "a number" };
        return (typed.filter(|_| number.is_some_and(|n| (low..=high).contains(&n))))
            .and_then(|typed| typed.try_into().ok())
            .ok_or_else(|| format!("{name} cannot be {shown}: use {kind} from {low} to {high}"));
    }
    value.clone().try_into().or_else(|error: toml::de::Error| {
        let spellings = [
            integer.map(Value::Integer),
            text.as_ref().and_then(|text| text.parse().ok()).map(Value::Boolean),
            text.map(|text| Value::String(text.replace('_', "-"))),
        ];
        let reason =
            || error.message().replace("unknown variant", "there is no").replace(", expected", "; use");
        (spellings.into_iter().flatten().find_map(|spelling| spelling.try_into().ok()))
            .ok_or_else(|| format!("{name} cannot be {shown}: {}", reason()))
    })
}
