//! What serving one user is worth to the proportional-fair scheduler.

use csiloop_phy::from_db;

use super::lanes::Real;
use super::pairing::Layer;
use super::request::{Contender, Request};
use crate::link::Mcs;

/// The MCS table carries about this share of Shannon's rate.
const SHARE_OF_SHANNON: f32 = 0.88;
/// The rate by that rule at the -6.3 dB which the lowest MCS needs.
const LOWEST_MCS_RATE: f32 = 0.27;
/// Past throughput counts as at least an equal share of this, in bits per resource element.
const LEAST_CELL_THROUGHPUT: f64 = 0.01;

pub(super) fn weight(request: &Request, user: &Contender) -> f64 {
    user.past_throughput.max(LEAST_CELL_THROUGHPUT / request.users.len() as f64).recip()
}

/// A user on the short list. Rates are in bits per resource element.
pub(super) struct Bidder {
    pub user: u32,
    pub weight: f32,
    pub offset: f32,
    /// The rate that empties its queue.
    pub needed_rate: f32,
    /// What a layer of new data needs.
    pub least_rate: f32,
    pub rate_alone: f32,
    pub retransmission_rank: Option<usize>,
    /// The layers that it has been given.
    pub rank: usize,
    /// Its next layer, if it has one.
    pub next: Option<Layer>,
    /// What that layer added when it was last tried.
    pub gain: f32,
    /// Scratch for the sum over its layers.
    pub rate: Option<f32>,
}

impl Bidder {
    pub fn new(request: &Request, user: &Contender) -> Self {
        let needed =
            user.queued_bits.zip(request.resource_elements).map(|(bits, room)| bits as f32 / room as f32);
        let has_floor = request.resource_elements.is_some() && user.retransmission_rank.is_none();
        Self {
            user: user.user,
            weight: weight(request, user) as f32,
            offset: from_db(user.sinr_offset_db) as f32,
            needed_rate: needed.unwrap_or(f32::INFINITY),
            least_rate: if has_floor { LOWEST_MCS_RATE } else { 0.0 },
            rate_alone: 0.0,
            retransmission_rank: user.retransmission_rank,
            rank: 0,
            next: None,
            gain: 0.0,
            rate: None,
        }
    }

    #[inline(always)]
    pub fn next_layer(&self, request: &Request) -> Option<Layer> {
        let is_allowed = self.retransmission_rank.is_none_or(|rank| self.rank < rank);
        Layer::new(request.layers(self.user).get(self.rank).filter(|_| is_allowed)?, request.precoding)
    }

    #[inline(always)]
    pub fn layer_rate(&self, request: &Request, sinr: Real) -> f32 {
        let shannon = (sinr * Real::splat(self.offset)).log2_1p();
        if request.resource_elements.is_none() {
            return shannon.mean();
        }
        (shannon * Real::splat(SHARE_OF_SHANNON)).min(Real::splat(Mcs::HIGHEST.efficiency() as f32)).mean()
    }
}
