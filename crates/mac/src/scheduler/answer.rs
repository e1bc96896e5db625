//! Checks a scheduler's answer, and turns it into layers.

use std::collections::BTreeSet;

use csiloop_phy::downlink::Candidate;

use super::request::{Allocation, Request};
use crate::error::{MacError, require};
use crate::expected::{energy, known_share};

/// The order in which [`csiloop_phy::downlink::Scheduler::choose_layers`] takes further layers. Keeping it
/// keeps the last digits of the beams, and each layer's reference slot.
fn weakness(layer: &Candidate) -> f64 {
    (layer.noise_power / energy(layer) + layer.predicted_nmse).max(1e-6_f32.into()) / known_share(layer)
}

impl Request<'_> {
    /// Each layer's user and CSI: the first layers in the answer's order, and then the others.
    pub(crate) fn into_layers(
        mut self,
        answer: &[Allocation],
    ) -> Result<(Vec<u32>, Vec<Candidate>), MacError> {
        self.check(answer)
            .map_err(|cause| MacError(format!("in block {}, the scheduler {cause}", self.block)))?;
        let (mut firsts, mut further) = (Vec::new(), Vec::new());
        for Allocation { user, rank } in self.with_retransmissions(answer) {
            let csi =
                self.index(user).and_then(|index| self.csi[index].take()).expect("the answer is checked");
            let (mut layers, mut least) = (csi.into_iter().take(rank), 0.0);
            firsts.extend(layers.next().map(|layer| (user, layer)));
            for layer in layers {
                // A user's own layers stay in their order.
                least = weakness(&layer).max(least);
                further.push((least, (user, layer)));
            }
        }
        further.sort_by(|a, b| a.0.total_cmp(&b.0));
        Ok(firsts.into_iter().chain(further.into_iter().map(|(_, layer)| layer)).unzip())
    }

    fn check(&self, answer: &[Allocation]) -> Result<(), MacError> {
        let (limits, mut seen) = (self.limits, BTreeSet::new());
        for &Allocation { user, rank } in answer {
            require!(
                self.index(user).is_some(),
                "chose user {user}, which is not among those that can be served"
            );
            require!(seen.insert(user), "chose user {user} twice: name it once, with its rank");
            require!(rank > 0, "gave user {user} the rank 0: leave out a user that is not served");
            let known = self.layers(user).len();
            require!(rank <= known, "gave user {user} the rank {rank}, but its CSI allows at most {known}");
        }
        require!(
            answer.len() <= limits.users,
            "chose {} users, but the limit is {}",
            answer.len(),
            limits.users
        );
        let layers: usize = answer.iter().map(|allocation| allocation.rank).sum();
        require!(layers <= limits.layers, "chose {layers} layers, but the limit is {}", limits.layers);
        Ok(())
    }

    /// Gives each retransmission the rank of its first transmission, as far as there are layers for it.
    fn with_retransmissions(&self, answer: &[Allocation]) -> Vec<Allocation> {
        let wanted = |&Allocation { user, rank }: &Allocation| {
            let kept = self.index(user).and_then(|index| self.users[index].retransmission_rank);
            kept.map_or(rank, |kept| kept.min(self.layers(user).len()))
        };
        let sure = |allocation: &Allocation| wanted(allocation).min(allocation.rank);
        let mut spare = self.limits.layers - answer.iter().map(sure).sum::<usize>();
        let adjust = |allocation: &Allocation| {
            let added = (wanted(allocation) - sure(allocation)).min(spare);
            spare -= added;
            Allocation::new(allocation.user, sure(allocation) + added)
        };
        answer.iter().map(adjust).collect()
    }
}
