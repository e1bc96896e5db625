//! How the two ends agree on the state that a report builds on.
//!
//! The decoder's control is the tag of its latest state. A report builds on the state that its own
//! burst's control names, or says that it builds on none. So it needs no sequence mark.

use std::collections::VecDeque;

use super::plan::Plan;
use super::state::State;

/// The states that each end keeps. With these a control may be three reports out of date.
const KEPT_STATES: usize = 8;

/// The state of each combination of the UE's antennas that a report told of.
pub struct States {
    pub first: State,
    pub second: Option<State>,
}

impl States {
    /// The control that names them.
    pub fn tag(&self) -> [u8; 4] {
        (self.first.tag ^ self.second.as_ref().map_or(0, |second| second.tag.rotate_left(16))).to_le_bytes()
    }

    pub fn forecast(&self, plan: &Plan, block: u64) -> Self {
        let second = self.second.as_ref().map(|second| second.forecast(plan, block));
        Self { first: self.first.forecast(plan, block), second }
    }
}

/// The states that were last made or built on, the latest first.
#[derive(Default)]
pub struct History(VecDeque<States>);

impl History {
    pub fn latest(&self) -> Option<&States> {
        self.0.front()
    }

    pub fn recall(&mut self, control: &[u8]) -> Option<&States> {
        let index = self.0.iter().position(|states| states.tag() == control)?;
        let states = self.0.remove(index)?;
        self.0.push_front(states);
        self.latest()
    }

    pub fn remember(&mut self, states: States) {
        self.0.truncate(KEPT_STATES - 1);
        self.0.push_front(states);
    }
}
