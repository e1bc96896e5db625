//! How the two ends agree on the state that a report builds on.
//!
//! The decoder's control holds the tag of its latest state. A report builds on the state that its own
//! burst's control names, or says that it builds on none. So it needs no sequence mark.

use std::collections::VecDeque;

use super::control::Tag;
use super::plan::Plan;
use super::spin::Spin;
use super::state::State;

/// The states that each end keeps. With these a control may be three reports out of date.
const KEPT_STATES: usize = 8;

/// The state of each combination of the UE's antennas that a report told of.
pub struct States {
    pub first: State,
    pub second: Option<State>,
    pub spin: Spin,
}

impl States {
    pub fn blank(plan: &Plan, block: u64) -> Self {
        Self { first: State::blank(plan, block), second: None, spin: Spin::NONE }
    }

    pub fn tag(&self, plan: &Plan) -> Tag {
        let second = self.second.as_ref().map_or(0, |second| second.hash.rotate_left(16));
        Tag::new(plan, self.first.block, self.first.hash ^ second ^ (self.spin.0 as u32).reverse_bits())
    }

    /// What is expected in `block`, before any spin.
    pub fn forecast(&self, plan: &Plan, block: u64) -> Self {
        let second = self.second.as_ref().map(|second| second.forecast(plan, block));
        Self { first: self.first.forecast(plan, block), second, spin: self.spin }
    }

    /// This forecast, under the spin that its report states.
    pub fn with_spin(mut self, spin: Spin) -> Self {
        if spin != Spin::NONE {
            let factor = spin.factor(self.first.steps);
            let paths = self.second.iter_mut().chain([&mut self.first]).flat_map(|state| &mut state.paths);
            paths.for_each(|path| path.turn(factor));
        }
        Self { spin, ..self }
    }
}

/// The states that were last made or built on, the latest first.
#[derive(Default)]
pub struct History(VecDeque<States>);

impl History {
    pub fn latest(&self) -> Option<&States> {
        self.0.front()
    }

    pub fn recall(&mut self, plan: &Plan, tag: Tag) -> Option<&States> {
        let index = self.0.iter().position(|states| states.tag(plan) == tag)?;
        let states = self.0.remove(index)?;
        self.0.push_front(states);
        self.latest()
    }

    pub fn remember(&mut self, states: States) {
        self.0.truncate(KEPT_STATES - 1);
        self.0.push_front(states);
    }
}
