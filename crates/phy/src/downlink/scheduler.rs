//! Picks users that the array can tell apart, and their ranks.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use super::precoder::{Candidate, Factors, LEAST_RIDGE};
use super::selection::Selection;

/// A user joins the set only if this share of its channel's energy is orthogonal to the others'.
const SEPARABLE_SHARE: f32 = 0.3;
/// Candidates examined per stream, which bounds a block's cost in a crowded cell.
const CANDIDATES_PER_STREAM: usize = 4;
/// A channel whose expected error exceeds this is more unknown than known.
const DOUBTFUL_NMSE: f64 = 0.5;

/// Serves first whoever has waited longest, and skips users that lie too close to those chosen.
#[derive(Clone, Debug, Default)]
pub struct Scheduler {
    last_turn: BTreeMap<u32, u64>,
    turns: u64,
}

impl Scheduler {
    /// Chooses at most `streams` of `users`, and returns them in the order of their choice.
    pub fn choose(
        &mut self,
        users: &[u32],
        streams: usize,
        candidate: impl Fn(u32) -> Candidate,
    ) -> (Vec<u32>, Vec<Candidate>) {
        let exactly_known: Vec<(u32, f64)> = users.iter().map(|&user| (user, 0.0)).collect();
        self.choose_by_error(&exactly_known, streams, candidate)
    }

    /// The same, given each user's expected NMSE. One whose channel is more unknown than known gains
    /// little from a stream and cannot be nulled, so where users compete its wait counts half.
    pub fn choose_by_error(
        &mut self,
        users: &[(u32, f64)],
        streams: usize,
        candidate: impl Fn(u32) -> Candidate,
    ) -> (Vec<u32>, Vec<Candidate>) {
        self.choose_separable(users, streams, |user| Some(candidate(user)))
    }

    fn choose_separable(
        &mut self,
        users: &[(u32, f64)],
        streams: usize,
        candidate: impl Fn(u32) -> Option<Candidate>,
    ) -> (Vec<u32>, Vec<Candidate>) {
        let mut factors = Factors::default();
        let (mut chosen, mut candidates) = (Vec::new(), Vec::new());
        for user in self.queue(users, streams) {
            if chosen.len() == streams {
                break;
            }
            let Some(candidate) = candidate(user) else { continue };
            if factors.push(&candidate.channel, LEAST_RIDGE) >= SEPARABLE_SHARE {
                chosen.push(user);
                candidates.push(candidate);
                self.serve(user);
            }
            factors.truncate(chosen.len());
        }
        (chosen, candidates)
    }

    /// For users with several antennas, each of which offers its [`layers`](super::layers), the strongest
    /// first. Takes at most `streams` users and `most_layers` layers, and returns each layer's user.
    ///
    /// The users come in the same order, and then their second layers, the strongest first. A layer is
    /// added if that raises the expected sum rate.
    pub fn choose_layers(
        &mut self,
        users: &[(u32, f64)],
        [streams, most_layers]: [usize; 2],
        layers: impl Fn(u32) -> Vec<Candidate>,
    ) -> (Vec<u32>, Vec<Candidate>) {
        let (mut selection, mut chosen, mut further) = (Selection::default(), Vec::new(), Vec::new());
        for user in self.queue(users, streams) {
            if chosen.len() == streams.min(most_layers) {
                break;
            }
            let mut layers = layers(user).into_iter();
            if layers.next().is_some_and(|first| selection.offer(first)) {
                chosen.push(user);
                further.extend(layers.map(|layer| (layer.error_to_signal(), user, layer)));
                self.serve(user);
            }
        }
        further.sort_by(|a, b| a.0.total_cmp(&b.0));
        for (_, user, layer) in further {
            if chosen.len() < most_layers && selection.offer(layer) {
                chosen.push(user);
            }
        }
        (chosen, selection.into_layers())
    }

    /// [`Self::choose_layers`] for UEs with any number of antennas. With one, a user joins by its angle to the others.
    #[doc(hidden)]
    pub fn schedule(
        &mut self,
        users: &[(u32, f64)],
        limits: [usize; 2],
        ue_antennas: usize,
        layers: impl Fn(u32) -> Vec<Candidate>,
    ) -> (Vec<u32>, Vec<Candidate>) {
        match ue_antennas {
            1 => self.choose_separable(users, limits[0], |user| layers(user).into_iter().next()),
            _ => self.choose_layers(users, limits, layers),
        }
    }

    /// The users to examine, by their claim to a turn.
    fn queue(&self, users: &[(u32, f64)], streams: usize) -> Vec<u32> {
        let claim = |&(user, nmse): &(u32, f64)| {
            let weight = if nmse > DOUBTFUL_NMSE { 1 } else { 2 };
            let wait = self.last_turn.get(&user).map_or(u64::MAX, |last| weight * (1 + self.turns - last));
            (Reverse(wait), user)
        };
        let mut queue: Vec<_> = users.iter().map(claim).collect();
        queue.sort_unstable();
        queue.into_iter().take(CANDIDATES_PER_STREAM * streams).map(|(_, user)| user).collect()
    }

    fn serve(&mut self, user: u32) {
        self.turns += 1;
        self.last_turn.insert(user, self.turns);
    }
}
