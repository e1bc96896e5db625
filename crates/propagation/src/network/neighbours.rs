//! What the other sectors send, and what a user receives of it.
//!
//! A neighbour has no base station of its own. In each block it is either silent, or serves four users that are
//! drawn anew from its area. Each gets a beam towards its place, with a layer on each of the array's polarisations.
//! The layers share the sector's power equally.

use std::array;

use csiloop_phy::random::{Purpose, Stream};

use super::interference::Interference;
use super::layout::draw_point_in_sector;
use super::place::Area;
use crate::elements::Elements;
use crate::lanes::{Vector, WIDTH};
use crate::rays::{BEAMS, Beam, Interferer};
use crate::settings::Radio;

/// The other sectors as one user hears them, from [`NetworkUser::neighbours`](crate::NetworkUser::neighbours).
pub struct Neighbours {
    /// With the number of each sector, which is the same for all users.
    pub(super) links: Vec<(u32, Interferer)>,
    pub(super) noise_power: f64,
    pub(super) load: f64,
    pub(super) area: Area,
    pub(super) elements: Elements,
    pub(super) radio: Radio,
    pub(super) ue_antennas: usize,
    pub(super) seed: u64,
    pub(super) origin: u64,
}

impl Neighbours {
    /// For a user whose channels count their time from this block. The beams keep to the cell's own count.
    #[doc(hidden)]
    pub fn fading_from(self, origin: u64) -> Self {
        Self { origin, ..self }
    }

    /// What arrives a share of a block after that block's start. It depends on nothing else, so any order will do.
    pub fn interference(&self, block: u64, share: f64) -> Interference {
        let mut sums = vec![[[Vector::ZERO; _]; _]; self.radio.subcarriers.div_ceil(WIDTH)];
        let mut is_silent = true;
        for (number, link) in &self.links {
            if let Some(beams) = self.beams(*number, block) {
                link.add_covariance(&beams, (block.wrapping_sub(self.origin), share), &mut sums);
                is_silent = false;
            }
        }
        if is_silent {
            return Interference::white(self.noise_power);
        }
        Interference::new(
            &sums,
            1.0 / BEAMS as f32,
            [self.ue_antennas, self.radio.subcarriers],
            self.noise_power,
        )
    }

    /// What a sector sends in a block, if anything.
    fn beams(&self, sector: u32, block: u64) -> Option<[Beam; BEAMS]> {
        let (mut stream, area) = (Stream::new(self.seed, Purpose::Neighbours, sector, block, 0), &self.area);
        (stream.uniform() < self.load).then(|| {
            array::from_fn(|_| {
                let point = draw_point_in_sector(&mut stream, area.least_distance()) * area.site_distance_m;
                let rise_m = area.draw_height_m(&mut stream).1 - area.environment.site_height_m();
                let range_m = (point.norm_sqr() + rise_m * rise_m).sqrt();
                self.elements.phase_steps([point.re, point.im, rise_m].map(|part| part / range_m))
            })
        })
    }
}
