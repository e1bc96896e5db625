//! What a scheme says of itself: how it is built, which settings it has, and which of them `compare` tries.

use std::ops::RangeInclusive;
use std::sync::Arc;

use crate::{FeedbackError, FeedbackScheme, Terms};

type Make = dyn Fn(&Terms) -> Result<Box<dyn FeedbackScheme>, FeedbackError> + Send + Sync;

/// The values that a scheme's parameter takes.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Values {
    /// Whole numbers in this range.
    Whole(RangeInclusive<i64>),
    /// Any number in this range.
    Real(RangeInclusive<f64>),
    /// `true` or `false`.
    Flag,
    /// Any text without a comma. The scheme checks it.
    Text,
}

/// A setting of a scheme's own.
#[doc(hidden)]
#[derive(Clone, Debug)]
pub struct Parameter {
    pub key: &'static str,
    pub values: Values,
    pub help: &'static str,
}

/// How `csiloop compare` searches for a scheme's best. Each entry has a setting's key, and values as text.
#[doc(hidden)]
#[derive(Clone, Debug, Default)]
pub struct Search {
    /// Every combination of these is tried at every report period.
    pub grid: Vec<(&'static str, Vec<String>)>,
    /// Every point of the grid is tried both with and without each of these.
    pub variants: Vec<(&'static str, String)>,
    /// These leave the bits about the same, and are tried on the good points, one after the other.
    pub refinements: Vec<(&'static str, String)>,
    /// With none of these set, a report has no limit on its bits.
    pub limits: &'static [&'static str],
}

/// A feedback scheme with its settings, ready to be registered under a name.
///
/// ```
/// use csiloop_feedback::{Declaration, Values, etype2};
///
/// let declaration = Declaration::new(etype2)
///     .parameter("beams", Values::Whole(1..=8), "The beams in a report [default: 4]")
///     .grid("beams", [1, 2, 4, 8]);
/// ```
#[derive(Clone)]
pub struct Declaration {
    make: Arc<Make>,
    #[doc(hidden)]
    pub parameters: Vec<Parameter>,
    /// The keys of all the settings that have an effect under it, its own parameters among them.
    #[doc(hidden)]
    pub keys: Vec<&'static str>,
    #[doc(hidden)]
    pub search: Search,
    /// Where the first, a key, is set, the scheme that the second names takes its place.
    #[doc(hidden)]
    pub stand_in: Option<(&'static str, &'static str)>,
}

impl Declaration {
    /// A scheme without settings. Both ends call `make` with the same terms.
    pub fn new(
        make: impl Fn(&Terms) -> Result<Box<dyn FeedbackScheme>, FeedbackError> + Send + Sync + 'static,
    ) -> Self {
        let (parameters, keys, search) = Default::default();
        Self { make: Arc::new(make), parameters, keys, search, stand_in: None }
    }

    /// Adds a setting of its own, which becomes a scenario key, a flag and a variable. If a user sets it,
    /// [`Terms::parameter`] has the value. Write the key in lower case, with underscores.
    pub fn parameter(mut self, key: &'static str, values: Values, help: &'static str) -> Self {
        self.parameters.push(Parameter { key, values, help });
        self.uses(&[key])
    }

    /// Names settings of the cell that matter under this scheme, such as `report_bits`. Their values are in
    /// its terms too. A user who sets one that no scheme of the cell uses gets a warning.
    pub fn uses(mut self, keys: &[&'static str]) -> Self {
        self.keys.extend(keys);
        self
    }

    /// Lets `csiloop compare` try these values of a setting, in every combination with those of other calls.
    pub fn grid(mut self, key: &'static str, values: impl IntoIterator<Item: ToString>) -> Self {
        self.search.grid.push((key, values.into_iter().map(|value| value.to_string()).collect()));
        self
    }

    /// Lets `csiloop compare` try this value on the best points of the grid. It suits a setting that leaves
    /// the size of a report about the same.
    pub fn refinement(mut self, key: &'static str, value: impl ToString) -> Self {
        self.search.refinements.push((key, value.to_string()));
        self
    }

    pub(crate) fn variant(mut self, key: &'static str, value: impl ToString) -> Self {
        self.search.variants.push((key, value.to_string()));
        self
    }

    #[doc(hidden)]
    pub fn make(&self, terms: &Terms) -> Result<Box<dyn FeedbackScheme>, FeedbackError> {
        (self.make)(terms)
    }
}
