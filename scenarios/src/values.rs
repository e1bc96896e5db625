//! Settings that are written as a number, a range or a list.

use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};
use toml::Value;

/// `8`, `8-14` or `8..14`, with both ends included.
fn parse_range(text: &str) -> Option<RangeInclusive<u32>> {
    let (low, high) =
        ["..=", "..", "-", "–"].iter().find_map(|dash| text.split_once(dash)).unwrap_or((text, text));
    Some(low.trim().parse().ok()?..=high.trim().parse().ok()?).filter(|range| !range.is_empty())
}

fn range_of(value: &Value) -> Option<RangeInclusive<u32>> {
    value.as_str().map_or_else(|| parse_range(&value.to_string()), parse_range)
}

fn show_range(range: &RangeInclusive<u32>) -> Value {
    if range.start() == range.end() {
        (*range.start()).into()
    } else {
        format!("{}-{}", range.start(), range.end()).into()
    }
}

/// The number of beams in a support: fixed, or drawn from a range.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "Value", into = "Value")]
pub struct Sparsity(pub(crate) RangeInclusive<u32>);

impl Sparsity {
    /// The fewest and the most beams.
    pub fn range(&self) -> RangeInclusive<usize> {
        *self.0.start() as usize..=*self.0.end() as usize
    }
}

impl TryFrom<Value> for Sparsity {
    type Error = &'static str;

    fn try_from(value: Value) -> Result<Self, Self::Error> {
        let range = match value.as_array().map(Vec::as_slice) {
            Some([low, high]) => parse_range(&format!("{low}-{high}")),
            _ => range_of(&value),
        };
        range
            .filter(|range| *range.start() > 0)
            .map(Self)
            .ok_or("use a number of beams from 1 up, or a range such as \"8-14\"")
    }
}

impl From<Sparsity> for Value {
    fn from(sparsity: Sparsity) -> Self {
        show_range(&sparsity.0)
    }
}

/// Some user numbers: `3`, `"0-7"` or `[0, 2, "8-11"]`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "Value", into = "Value")]
pub struct UserSet(Vec<RangeInclusive<u32>>);

impl UserSet {
    /// Whether the user is one of them.
    pub fn contains(&self, user: u32) -> bool {
        self.0.iter().any(|range| range.contains(&user))
    }

    /// The numbers at which belonging can change: each range's first, and the one after its last.
    pub fn boundaries(&self) -> impl Iterator<Item = u32> {
        self.0.iter().flat_map(|range| [*range.start(), range.end().saturating_add(1)])
    }
}

impl TryFrom<Value> for UserSet {
    type Error = &'static str;

    fn try_from(value: Value) -> Result<Self, Self::Error> {
        let ranges: Option<Vec<_>> = match &value {
            Value::Array(entries) => entries.iter().map(range_of).collect(),
            Value::String(text) => text.split(',').map(parse_range).collect(),
            other => range_of(other).map(|range| vec![range]),
        };
        ranges
            .filter(|ranges| !ranges.is_empty())
            .map(Self)
            .ok_or("list user numbers, such as [0, 2, \"8-11\"]")
    }
}

impl From<UserSet> for Value {
    fn from(users: UserSet) -> Self {
        Self::Array(users.0.iter().map(show_range).collect())
    }
}
