//! The iteration: a linear step per subcarrier, then shrinkage on the lattice, in turn.
//!
//! It is orthogonal AMP (Ma and Ping, 2017), a form of expectation propagation, with one change. Bins overlap, so the shrinkage is itself a linear
//! system. Each round takes one diagonally scaled step towards its solution, from the last round's.
//!
//! A UE's antennas go through the rounds side by side, and learn one prior.

use super::Constants;
use super::branch::Branch;
use super::lattice::Lattice;
use super::pace::{Outcome, Pace};
use super::prior::Prior;
use super::schedule::Schedule;
use super::sensing::{Sensing, weights};
use super::shape::Shape;

/// The rounds in which weak bins wait for the skirts of strong ones.
const SKIRT_ROUNDS: usize = 4;

/// The state of one UE's estimate.
#[derive(Clone, Debug)]
pub(super) struct Turbo {
    pub shape: Shape,
    /// For the present number of antennas.
    pub constants: Constants,
    pub lattice: Lattice,
    /// In the units of the first antenna.
    pub prior: Prior,
    /// The open bands. All other bins have a gain of zero.
    pub bands: Vec<usize>,
    /// One for each antenna of the UE, the strongest first.
    pub branches: Vec<Branch>,
    /// How many of them search for bands. What stands out for a weak one has long done so for the others.
    pub searchers: usize,
}

impl Turbo {
    pub fn new(shape: Shape, constants: Constants) -> Self {
        let (lattice, prior) = (Lattice::new(shape), Prior::new(shape, constants));
        Self {
            shape,
            constants,
            lattice,
            prior,
            bands: Vec::new(),
            branches: vec![Branch::new(shape)],
            searchers: 1,
        }
    }

    /// Closes all bands. Each antenna has a signal of one of these `powers` to find in its samples.
    pub fn reset(&mut self, powers: &[f32]) {
        self.branches.resize_with(powers.len(), || Branch::new(self.shape));
        self.branches.iter_mut().zip(powers).for_each(|(branch, power)| branch.strength = power / powers[0]);
        self.bands.clear();
        self.prior.reset(self.constants);
    }

    /// Opens a band whose bins have this variance.
    pub fn open(&mut self, band: usize, variance: f32) {
        self.bands.push(band);
        self.prior.open(band, variance);
        self.branches.iter_mut().for_each(|branch| branch.observed.clear(band));
    }

    /// Iterates from channels of zero and the present prior. `None` if that proves unstable.
    pub fn run(&mut self, sensings: &mut [Sensing], schedule: Schedule) -> Option<Vec<Outcome>> {
        let (constants, weights) = (self.constants, weights(sensings));
        self.branches.iter_mut().for_each(Branch::restart);
        let mut paces = Vec::from_iter(
            sensings.iter_mut().map(|sensing| Pace::new(sensing.compare_with_zero(), &constants)),
        );
        let (mut dampings, mut noises) = (vec![0.0; paces.len()], vec![0.0; paces.len()]);
        for round in 0..schedule.most_rounds {
            for (damping, pace) in dampings.iter_mut().zip(&paces) {
                let whole = if round == 0 { schedule.first_damping } else { pace.damping(&constants) };
                *damping = whole * self.prior.safe_step() / schedule.steps as f32;
            }
            for step in 0..schedule.steps {
                for (antenna, (sensing, pace)) in sensings.iter_mut().zip(&paces).enumerate() {
                    let searches = step == 0 && schedule.searches_in(round) && antenna < self.searchers;
                    let noise = self.observe(antenna, sensing, pace.now, dampings[antenna], searches);
                    if searches {
                        self.search(antenna, sensing, pace.now, noise, 1.0 / schedule.steps as f32);
                    }
                    noises[antenna] = pace.margin * noise;
                }
                let learns = step + 1 == schedule.steps;
                if learns {
                    self.learn(&noises, schedule);
                }
                for (antenna, (sensing, pace)) in sensings.iter_mut().zip(&mut paces).enumerate() {
                    self.estimate(antenna, sensing, pace, schedule, learns)?;
                }
            }
            let (now, before) = (paces.iter().zip(&weights)).fold((0.0, 0.0), |sums, (pace, weight)| {
                (sums.0 + weight * pace.now.left_out, sums.1 + weight * pace.before)
            });
            paces.iter_mut().for_each(|pace| pace.end_round(&constants));
            if round + 1 >= schedule.rounds && now > constants.worthwhile * before {
                break;
            }
        }
        paces.iter().map(Pace::outcome).collect()
    }

    /// The linear step. Corrects the open bands, and returns the variance of a bin's error.
    fn observe(
        &mut self,
        antenna: usize,
        sensing: &mut Sensing,
        now: Outcome,
        damping: f32,
        all_bands: bool,
    ) -> f32 {
        let (branch, panels) = (&mut self.branches[antenna], self.shape.panels());
        // Where noise hides the estimate's error, the load still tells its size.
        let variance = (now.left_out - sensing.noise).max((0.5 * now.load + 1e-3) * now.left_out);
        let noise = sensing.observe(&mut branch.message, variance);
        if all_bands {
            branch.analyse_residual(&mut self.lattice, &Vec::from_iter(0..self.shape.bands()));
        } else {
            branch.analyse_residual(&mut self.lattice, &self.bands);
        }
        for &band in &self.bands {
            branch.correct(&mut self.lattice, &self.prior, band, damping);
        }
        // The upper bound guards against a noise power that is stated too high.
        let measured = now.left_out / sensing.count;
        let noise = noise.clamp(self.constants.annealing * measured, 2.0 * measured) * panels;
        if now.rounds >= SKIRT_ROUNDS {
            return noise;
        }
        noise.max(self.constants.skirt_share * (now.left_out - 2.0 * sensing.noise) * panels)
    }

    /// From observations whose errors have these variances.
    fn learn(&mut self, noises: &[f32], schedule: Schedule) {
        let old = (schedule.steps > 1)
            .then(|| (self.prior.variance.clone(), self.prior.seen.clone(), self.branches[0].noise));
        self.branches
            .iter_mut()
            .zip(noises)
            .for_each(|(branch, noise)| branch.noise = noise / branch.strength);
        self.prior.learn(&self.bands, &Vec::from_iter(self.branches.iter().map(Branch::observed)));
        // Coherent pilots allow no jump of the estimate. They are run for one antenna at a time.
        if let Some(old) = old {
            self.branches[0].hold_estimate(&self.prior, &self.bands, &old);
        }
    }

    /// Shrinks, and compares the extrinsic estimate with the samples. `None` if it has diverged.
    fn estimate(
        &mut self,
        antenna: usize,
        sensing: &mut Sensing,
        pace: &mut Pace,
        schedule: Schedule,
        has_learned: bool,
    ) -> Option<()> {
        let branch = &mut self.branches[antenna];
        let mut load =
            schedule.freedom * branch.shrink(&mut self.lattice, &self.prior, &self.bands) / sensing.count;
        if self.shape.rows > 1 {
            load *= 1.0 + schedule.planar_freedom * (1.0 - 2.0 * pace.now.left_out.sqrt()).max(0.0);
        }
        if has_learned {
            pace.tighten(load, &self.constants);
        }
        pace.set_load(load, sensing.filled);
        // Short steps make the estimate follow the latest observation less closely.
        branch.extrapolate(if schedule.steps > 1 { pace.now.slope / 2.0 } else { pace.now.slope });
        pace.set_residual(sensing.compare(&branch.message), &self.constants)
    }
}
