//! The settings that feedback schemes declare for themselves.

use std::collections::BTreeMap;

use csiloop_csi::parts;
use csiloop_feedback::{Parameter, Values};
use serde::{Deserialize, Serialize};
use toml::Value;

use crate::keys::{canonical, convert};

/// The setting that holds them all. A program can read it without having the schemes.
pub(crate) const ALL: &str = "scheme_parameters";

/// Values of the schemes' own parameters, written `beams=4, weight=0.5`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct SchemeParameters(#[doc(hidden)] pub BTreeMap<String, String>);

impl TryFrom<String> for SchemeParameters {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        let pairs = text.split(',').filter(|pair| !pair.trim().is_empty());
        let pair =
            |pair: &str| pair.split_once('=').map(|(key, value)| (canonical(key), value.trim().to_owned()));
        pairs.map(pair).collect::<Option<_>>().map(Self).ok_or("write KEY=VALUE, with commas between several")
    }
}

impl From<SchemeParameters> for String {
    fn from(parameters: SchemeParameters) -> Self {
        Vec::from_iter(parameters.0.iter().map(|(key, value)| format!("{key}={value}"))).join(", ")
    }
}

/// Those of all the schemes that this thread has.
pub(crate) fn declared() -> Vec<Parameter> {
    parts::declarations().iter().flat_map(|(_, scheme)| scheme.parameters.clone()).collect()
}

/// A value as its scheme will read it, or `none`. `None` if no scheme declares the key.
pub(crate) fn checked(key: &str, value: &Value) -> Option<Result<String, String>> {
    let read = |parameter: Parameter| match parameter.values {
        Values::Whole(range) => text::<i64>(key, value, Some((*range.start() as f64, *range.end() as f64))),
        Values::Real(range) => text::<f64>(key, value, Some(range.into_inner())),
        Values::Flag => text::<bool>(key, value, None),
        _ => Some(value.as_str().map_or_else(|| value.to_string(), str::to_owned))
            .filter(|text| !text.contains(','))
            .ok_or_else(|| format!("{key} cannot hold a comma")),
    };
    // Schemes can share a key, and each checks what it is given.
    declared().into_iter().filter(|parameter| parameter.key == key).map(read).reduce(Result::or)
}

fn text<T: serde::de::DeserializeOwned + ToString>(
    key: &str,
    value: &Value,
    range: Option<(f64, f64)>,
) -> Result<String, String> {
    Ok(convert::<Option<T>>(key, value, range)?.map_or_else(|| "none".to_owned(), |value| value.to_string()))
}
