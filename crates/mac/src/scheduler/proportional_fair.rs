//! Proportional-fair pairing: the layers with the highest sum of expected rate over past throughput.

use std::collections::BTreeMap;

use csiloop_phy::Backend;

use super::bidder::{Bidder, weight};
use super::request::{Allocation, Contender, Request, Scheduler};
use super::search::Search;
use crate::error::MacError;
use crate::link::Mcs;

/// Users whose CSI is examined for each that can be served, which bounds a block's cost in a crowded cell.
const CANDIDATES_PER_USER: usize = 4;

/// Adds one layer at a time, the one that raises the sum of weighted rates most, and keeps the best set on the way.
#[derive(Clone, Debug, Default)]
pub struct ProportionalFair {
    /// What each user could expect alone on one layer, when its CSI was last examined.
    rates_alone: BTreeMap<u32, f32>,
}

impl Scheduler for ProportionalFair {
    fn schedule(&mut self, request: &Request) -> Result<Vec<Allocation>, MacError> {
        if self.rates_alone.len() > 2 * request.users.len() {
            self.rates_alone.retain(|&user, _| request.index(user).is_some());
        }
        // Users that were never examined come first, and no old figure keeps one out for good.
        let claim = |user: &Contender| {
            let rate = self.rates_alone.get(&user.user).map_or(f32::INFINITY, |&rate| rate);
            f64::from(rate).max(Mcs::LOWEST.efficiency()) * weight(request, user)
        };
        let mut claims: Vec<_> = request.users.iter().map(|user| (claim(user), user)).collect();
        claims.sort_by(|a, b| b.0.total_cmp(&a.0));
        let examined = claims.iter().take(CANDIDATES_PER_USER * request.limits.users);
        let mut bidders: Vec<_> = examined.map(|(_, user)| Bidder::new(request, user)).collect();
        let owners = Backend::current().vectorize(Search { request, bidders: &mut bidders });
        self.rates_alone.extend(bidders.iter().map(|bidder| (bidder.user, bidder.rate_alone)));
        Ok(Allocation::of_layers(owners.into_iter().map(|index| bidders[index].user)))
    }
}
