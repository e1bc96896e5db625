//! What is kept of a user from one block to the next.

use std::borrow::Cow;
use std::fmt;
use std::sync::Arc;

use super::active::ActiveSet;
use super::alignment::Timing;
use crate::angle_delay::shape::Shape;
use crate::simd::{ComplexLanes, Lanes};

/// A memory that gives more error than this is put on trial once in so many blocks.
const DOUBTFUL_NMSE: f32 = 0.5;
const TRIAL_BLOCKS: usize = 3;
/// A prior has been learned after these, if it ever is.
const LEARNING_BLOCKS: usize = 20;

/// What the estimator remembers of one user: the last estimate, where it is uncertain, and how it moves.
///
/// It holds only the delays and directions that carry power, and no absolute scale.
#[derive(Clone)]
pub struct Memory {
    pub(super) active: Arc<ActiveSet>,
    /// The gains of the last block, and of the one before.
    pub(super) gains: Vec<[ComplexLanes; 2]>,
    /// Common to the antennas of a UE that were estimated together, like `active`.
    pub(super) statistics: Arc<Vec<Statistics>>,
    /// The share of the power that changes from one block to the next, once two blocks were seen.
    pub(super) motion: Option<f32>,
    /// The error variance of a bin's last observation.
    pub(super) noise: f32,
    /// The running mean of the innovation's power.
    pub(super) innovation: f32,
    /// The predicted NMSE of the last estimate.
    pub(super) nmse: f32,
    /// The power of the gains over that of their channel.
    pub(super) cancellation: f32,
    pub(super) timing: Timing,
    /// The blocks since the acquisition.
    pub(super) age: usize,
    /// The age at which the prior is learned anew at the latest.
    pub(super) relearning_age: usize,
}

/// The statistics of one row.
#[derive(Clone, Copy, Default)]
pub(super) struct Statistics {
    /// The variance of the gain's error.
    pub posterior_variance: Lanes,
    /// The variance of the gain's innovation, up to a factor common to all bins.
    pub process_noise: Lanes,
    /// The two stages of the lattice predictor.
    pub stages: [Regression; 2],
}

/// Running sums over a bin and its neighbours, whose ratio is a reflection coefficient.
#[derive(Clone, Copy, Default)]
pub(super) struct Regression {
    pub cross: ComplexLanes,
    pub power: Lanes,
}

impl Memory {
    /// Knows nothing: tracking from it is an acquisition.
    pub(in crate::angle_delay) fn blank(shape: Shape) -> Self {
        Self {
            active: Arc::new(ActiveSet::new(shape, Vec::new())),
            gains: Vec::new(),
            statistics: Arc::default(),
            motion: None,
            noise: 0.0,
            innovation: 0.0,
            nmse: 1.0,
            cancellation: 0.0,
            timing: Timing::UNKNOWN,
            age: 0,
            relearning_age: 0,
        }
    }

    pub(in crate::angle_delay) fn is_blank(&self) -> bool {
        self.active.rows.is_empty()
    }

    /// Whether to hold it against an acquisition. A memory that wrong samples have filled fits anything
    /// about as badly, and so never fails the test for a change.
    pub(in crate::angle_delay) fn is_doubtful_after(&self, before: &Self) -> bool {
        self.nmse > DOUBTFUL_NMSE && self.age > before.age && self.age.is_multiple_of(TRIAL_BLOCKS)
    }

    /// Whether a doubtful memory has had its time, and still foresees little of one block from the last.
    pub(in crate::angle_delay) fn is_hopeless(&self) -> bool {
        self.age > LEARNING_BLOCKS && self.motion.is_some_and(|motion| motion > DOUBTFUL_NMSE)
    }

    pub(in crate::angle_delay) fn shape(&self) -> Shape {
        self.active.shape
    }

    /// The memories of a UE's antennas, all with the statistics that most of them have. Any other keeps only
    /// its gains. `None` if none knows anything of this shape.
    pub(in crate::angle_delay) fn reconciled<'a>(
        memories: &[Option<&'a Self>],
        shape: Shape,
    ) -> Option<Vec<Cow<'a, Self>>> {
        let usable =
            || memories.iter().map(|memory| memory.filter(|own| own.shape() == shape && !own.is_blank()));
        let are_joint = |a: &Self, b: &Self| Arc::ptr_eq(&a.statistics, &b.statistics);
        let followers = |lead: &&Self| usable().flatten().filter(|own| are_joint(own, lead)).count();
        let lead = usable().flatten().rev().max_by_key(followers)?;
        let follow = |own: Option<&'a Self>| match own {
            Some(own) if are_joint(own, lead) => Cow::Borrowed(own),
            Some(own) => Cow::Owned(Self { nmse: own.nmse, ..lead.with_gains_of(own) }),
            None => Cow::Owned(Self { nmse: 1.0, ..lead.with_gains_of(&Self::blank(shape)) }),
        };
        Some(usable().map(follow).collect())
    }

    fn with_gains_of(&self, other: &Self) -> Self {
        let gains = self.active.adopt(&other.active, &other.gains, self.active.polarisations());
        Self { active: self.active.clone(), gains, statistics: self.statistics.clone(), ..*self }
    }

    /// The memories of a UE's antennas, on another set of rows.
    pub(super) fn all_on(memories: &[&Self], active: &Arc<ActiveSet>) -> Vec<Self> {
        let statistics = Arc::new(active.adopt(&memories[0].active, &memories[0].statistics, 1));
        let on = |memory: &&Self| Self {
            active: active.clone(),
            gains: active.adopt(&memory.active, &memory.gains, active.polarisations()),
            statistics: statistics.clone(),
            ..**memory
        };
        memories.iter().map(on).collect()
    }
}

impl fmt::Debug for Memory {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Memory")
            .field("array", &self.shape().array)
            .field("subcarriers", &self.shape().subcarriers)
            .field("rows", &self.active.rows.len())
            .field("motion", &self.motion)
            .finish_non_exhaustive()
    }
}
