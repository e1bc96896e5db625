//! A running mean.

use csiloop_proto::decibels;

/// The mean of the values that are there.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Mean {
    sum: f64,
    pub count: u64,
}

impl Mean {
    pub fn push(&mut self, value: impl Into<Option<f64>>) {
        if let Some(value) = value.into() {
            (self.sum, self.count) = (self.sum + value, self.count + 1);
        }
    }

    pub fn get(self) -> Option<f64> {
        (self.count > 0).then(|| self.sum / self.count as f64)
    }

    pub fn db(self) -> Option<f64> {
        self.get().map(decibels)
    }
}

impl std::ops::Add for Mean {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self { sum: self.sum + other.sum, count: self.count + other.count }
    }
}
