//! One draw of the paper's setting, and the base station's estimators on it.

use std::sync::OnceLock;

use csiloop_monitor::plot::{BLACK_INK, Stroke};
use csiloop_phy::dsamp::Dsamp;
use csiloop_phy::random::Stream;
use csiloop_phy::{
    Array, BeamChannel, BeamPilots, Channel, Colouring, Complex32, Estimate, Goal, Noise, Observation,
    PilotBook, PilotDesign, Samples, Thresholds, from_db,
};
use csiloop_service::Shutdown;
use rayon::prelude::*;

pub(super) const ANTENNAS: usize = 128;
pub(super) const SUBCARRIERS: usize = 64;
/// The slots of a block, and so the most that an acquisition can have.
pub(super) const SLOTS: usize = 30;
/// Both forms of the tests, and what their curves are called.
pub(super) const FORMS: [(Thresholds, &str); 2] =
    [(Thresholds::Corrected, "corrected"), (Thresholds::Paper, "as printed")];
pub(super) const BOUND: (usize, Stroke) = (BLACK_INK, Stroke::Line);
pub(super) const SECOND_BOUND: (usize, Stroke) = (BLACK_INK, Stroke::Dashed);
pub(super) const MSE: &str = "MSE (dB)";
/// Pilot books that the trials take in turn. Each holds 64 independent sensing matrices.
const BOOKS: usize = 4;

pub(super) fn array() -> Array {
    Array::line(ANTENNAS).expect("128 antennas are within the limit")
}

/// Solid for the corrected tests, dashed for the printed ones.
pub(super) fn style(colour: usize, form: Thresholds) -> (usize, Stroke) {
    (colour, if form == Thresholds::Paper { Stroke::DashedMarked } else { Stroke::Marked })
}

/// The acquisitions of one panel: slots and found sparsity, per sparsity and trial.
pub(super) struct Acquisitions {
    pub title: String,
    pub trials: Vec<Vec<[usize; 2]>>,
}

/// What the figures share.
pub(super) struct Lab {
    pub seed: u64,
    pub trials: usize,
    shutdown: Shutdown,
    books: Vec<PilotBook>,
    /// Figures 9 and 10 show the same acquisitions.
    pub acquisitions: OnceLock<Vec<Acquisitions>>,
}

impl Lab {
    pub fn new(seed: u64, trials: usize, shutdown: Shutdown) -> Self {
        let book = |index| {
            PilotBook::draw(
                PilotDesign::RandomPhase,
                seed.wrapping_mul(BOOKS as u64).wrapping_add(index),
                array(),
                SUBCARRIERS,
                SLOTS,
            )
        };
        Self {
            seed,
            trials,
            shutdown,
            books: (0..BOOKS as u64).map(book).collect(),
            acquisitions: OnceLock::new(),
        }
    }

    /// Runs `count` trials on all cores, each with a stream and random-phase pilots. Trial `n` has
    /// the same stream at every point, which keeps the curves smooth.
    pub fn repeat<'a, T: Send>(
        &'a self,
        count: usize,
        trial: impl Fn(Stream, &'a PilotBook) -> T + Sync,
    ) -> Vec<T> {
        let trials = (0..count).into_par_iter().filter(|_| !self.shutdown.is_cancelled());
        trials
            .map(|index| {
                trial(Stream::for_trial(self.seed, index as u64), &self.books[index * BOOKS / count])
            })
            .collect()
    }

    /// The usual number of trials of one user each.
    pub fn users<T: Send>(&self, sparsity: usize, snr_db: f64, trial: impl Fn(User) -> T + Sync) -> Vec<T> {
        self.repeat(self.trials, |stream, book| trial(User::draw(stream, book, &[], sparsity, snr_db)))
    }
}

/// A sparse channel of unit mean energy, and its feedback on all slots of a book.
pub(super) struct User<'a> {
    pub support: Vec<usize>,
    pub channel: Channel,
    pub noise_power: f64,
    pub book: &'a PilotBook,
    samples: Samples,
    pub stream: Stream,
}

impl<'a> User<'a> {
    /// The support is `shared`, and further beams from anywhere.
    pub fn draw(
        mut stream: Stream,
        book: &'a PilotBook,
        shared: &[usize],
        sparsity: usize,
        snr_db: f64,
    ) -> Self {
        let others = stream.permutation(ANTENNAS).into_iter().filter(|beam| !shared.contains(beam));
        let mut support: Vec<usize> = shared.iter().copied().chain(others).take(sparsity).collect();
        support.sort_unstable();
        let subcarriers = book.all().subcarriers();
        let mut gains = BeamChannel::zeros(subcarriers, ANTENNAS);
        for &beam in &support {
            (0..subcarriers).for_each(|p| gains.set(p, beam, stream.gaussian() / (sparsity as f32).sqrt()));
        }
        let (channel, samples) = (array().to_antennas(&gains), Samples::zeros(subcarriers, 0));
        let mut user = Self { support, channel, noise_power: from_db(-snr_db), book, samples, stream };
        user.samples = user.hear(book.slots());
        user
    }

    pub fn hear(&mut self, slots: &[Channel]) -> Samples {
        let mut samples = self.channel.receive(slots);
        let noise = Samples::from_fn(samples.subcarriers(), slots.len(), |_, _| self.stream.gaussian());
        samples.add_scaled(&noise, Complex32::from(self.noise_power.sqrt() as f32));
        samples
    }

    pub fn samples(&self, slots: usize) -> Samples {
        self.samples.select_columns(0..slots)
    }

    /// Shows `work` the first slots.
    pub fn observe<T>(&self, slots: usize, work: impl FnOnce(&Observation) -> T) -> T {
        work(&Observation::new(
            self.book.window(0..slots),
            &self.samples(slots),
            Noise::known(self.noise_power),
        ))
    }

    /// The squared error per subcarrier. The channel's mean energy is 1.
    pub fn error(&self, estimate: &Channel) -> f64 {
        estimate.nmse(&self.channel).unwrap_or(0.0) * self.channel.energy()
            / self.channel.subcarriers() as f64
    }

    /// Algorithm 1, from `first` slots up to at most `last`. Returns the slots that it used.
    pub fn acquire(&self, form: Thresholds, first: usize, last: usize) -> (Estimate, usize) {
        let mut goal = Goal::default();
        goal.thresholds = form;
        let dsamp = csiloop_csi::parts::estimator("dsamp", goal).expect("it is built in");
        csiloop_csi::pilots::acquire_adaptively(
            &dsamp,
            self.book,
            &self.samples(last),
            Noise::known(self.noise_power),
            first,
        )
    }

    /// Algorithm 2 alone.
    pub fn dsamp(&self, form: Thresholds, slots: usize) -> Estimate {
        self.acquire(form, slots, slots).0
    }

    /// Least squares on the true support.
    pub fn oracle(&self, slots: usize) -> Channel {
        self.observe(slots, |observation| Dsamp::default().fit_support(observation, &self.support)).channel
    }

    /// Tracks on as many slots as `support` has beams, at the paper's power (eq. 13 and 14).
    pub fn track(&mut self, support: &[usize]) -> Channel {
        let pilots = BeamPilots::new(array(), Colouring::new(ANTENNAS, [support]), support.len().max(1), 1.0);
        pilots.fit(support, &self.hear(&pilots.slots(SUBCARRIERS)))
    }
}
