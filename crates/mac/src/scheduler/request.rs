//! What a scheduler is asked, and what it answers.

use std::cell::OnceCell;

use csiloop_phy::downlink::{Candidate, Precoding};

use crate::error::MacError;

/// Chooses the users of each block, and their ranks. All of them share the whole band, and the layers share
/// the power equally.
pub trait Scheduler: Send + Sync {
    /// Is called in every block in which some user can be served. An empty answer leaves the block unused.
    ///
    /// It is an error to name a user that is not in the request, to name one twice, to give one more layers
    /// than its CSI has, or to exceed the request's [`Limits`].
    fn schedule(&mut self, request: &Request) -> Result<Vec<Allocation>, MacError>;

    /// A cell without link adaptation need not work out its users' rates for a scheduler that ignores them.
    #[doc(hidden)]
    fn reads_past_throughput(&self) -> bool {
        true
    }
}

/// A user that is served, on its strongest layers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Allocation {
    /// The user's number.
    pub user: u32,
    /// The number of its layers, from 1.
    pub rank: usize,
}

impl Allocation {
    /// Serves `user` on `rank` layers.
    pub fn new(user: u32, rank: usize) -> Self {
        Self { user, rank }
    }

    /// From the user of each layer.
    pub(super) fn of_layers(users: impl IntoIterator<Item = u32>) -> Vec<Self> {
        let mut allocations: Vec<Self> = Vec::new();
        for user in users {
            match allocations.iter_mut().find(|allocation| allocation.user == user) {
                Some(allocation) => allocation.rank += 1,
                None => allocations.push(Self::new(user, 1)),
            }
        }
        allocations
    }
}

/// The most that one block may carry.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Limits {
    /// The most users: the cell's `streams`.
    pub users: usize,
    /// The most layers of all users together.
    pub layers: usize,
    /// The most layers of one user.
    pub rank: usize,
    /// The antennas of each UE.
    pub ue_antennas: usize,
}

impl Limits {
    #[doc(hidden)]
    pub fn new(users: usize, layers: usize, rank: usize, ue_antennas: usize) -> Self {
        Self { users, layers, rank, ue_antennas }
    }
}

/// A user that has both CSI and data.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Contender {
    /// The user's number.
    pub user: u32,
    /// The expected relative error of its CSI.
    pub predicted_nmse: f64,
    /// The new data that it was sent, in bits per resource element, as a moving average over about 100 ms of
    /// the blocks in which it contended. Without link adaptation, it is the Shannon rate that the base station expected.
    pub past_throughput: f64,
    /// What it can be sent: the data of the retransmission that is due, or else its queue. `None` for a full
    /// buffer.
    pub queued_bits: Option<u64>,
    /// Set if a retransmission is due. If the user is served, it gets this rank in place of the scheduler's,
    /// as far as its CSI and the limits allow.
    pub retransmission_rank: Option<usize>,
    /// What link adaptation has learnt to add to the SINR that the CSI promises.
    pub sinr_offset_db: f64,
}

impl Contender {
    /// With a full buffer, and without link adaptation.
    pub(crate) fn new(user: u32, predicted_nmse: f64, past_throughput: f64) -> Self {
        Self {
            user,
            predicted_nmse,
            past_throughput,
            queued_bits: None,
            retransmission_rank: None,
            sinr_offset_db: 0.0,
        }
    }
}

/// All that the base station knows when it schedules a block.
#[non_exhaustive]
pub struct Request<'a> {
    /// The block.
    pub block: u64,
    /// The users that can be served, by their number.
    pub users: &'a [Contender],
    /// How many of them, and how many layers.
    pub limits: Limits,
    /// How their beams will be formed.
    pub precoding: Precoding,
    /// What each layer has for data in this block, over the whole band. `None` without link adaptation, where
    /// rates follow Shannon's formula and have no cap.
    pub resource_elements: Option<u64>,
    source: &'a dyn Fn(u32) -> Vec<Candidate>,
    /// For each of `users`.
    pub(super) csi: Vec<OnceCell<Vec<Candidate>>>,
}

impl<'a> Request<'a> {
    pub(crate) fn new(
        block: u64,
        users: &'a [Contender],
        limits: Limits,
        precoding: Precoding,
        resource_elements: Option<u64>,
        source: &'a dyn Fn(u32) -> Vec<Candidate>,
    ) -> Self {
        let csi = vec![OnceCell::new(); users.len()];
        Self { block, users, limits, precoding, resource_elements, source, csi }
    }

    /// A user's CSI on the data subcarriers: the layers that it could be sent, the strongest first. A user
    /// that is not in the request has none.
    ///
    /// They are worked out when they are first asked for, so in a crowded cell ask only for a short list.
    pub fn layers(&self, user: u32) -> &[Candidate] {
        let Some(index) = self.index(user) else { return &[] };
        self.csi[index].get_or_init(|| {
            let mut layers = (self.source)(user);
            layers.truncate(self.limits.rank);
            layers
        })
    }

    pub(super) fn index(&self, user: u32) -> Option<usize> {
        self.users.binary_search_by_key(&user, |contender| contender.user).ok()
    }
}
