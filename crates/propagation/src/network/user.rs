//! A user in the network: its links to all 57 sectors, of which the strongest is the cell's.

use csiloop_phy::random::{Purpose, Stream};
use csiloop_phy::{from_db, to_db};

use super::clusters::{SiteLink, ratio};
use super::layout::{SECTORS, SITES, Sector, from_site};
use super::neighbours::Neighbours;
use super::place::{Area, Place};
use super::spreads::Spreads;
use super::tables::Environment;
use crate::elements::{Elements, element_gain_db};
use crate::paths::wrap_deg;
use crate::rays::{Interferer, Ray, Rays};
use crate::settings::{Parameters, Radio, Setup};
use crate::{ModelError, UserChannel};

/// Thermal noise at 290 K.
const NOISE_DBM_PER_HZ: f64 = -174.0;

/// Where a user is, and how well it hears the cell.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Profile {
    /// From the cell's site, along the array's boresight.
    pub x_m: f64,
    /// From the cell's site, towards positive azimuth.
    pub y_m: f64,
    /// Above the ground.
    pub height_m: f64,
    /// From one site of its network to the next.
    pub site_distance_m: f64,
    /// Whether it is in a building.
    pub indoor: bool,
    /// Whether it sees the site or, indoors, its building does.
    pub line_of_sight: bool,
    /// Path loss, building or car, and shadowing.
    pub loss_db: f64,
    /// The mean gain from one port to one UE antenna, with that loss.
    pub coupling_gain_db: f64,
    /// The mean SINR, if every sector sent its whole power from one port.
    pub geometry_sinr_db: f64,
    /// The same without noise.
    pub geometry_sir_db: f64,
}

/// A user of UMa or UMi, from [`Model::drop_user`](crate::Model::drop_user).
///
/// It is dropped anywhere, and the wrapped network is then moved and turned so that its strongest sector is the
/// cell. Its channels, interference and noise are divided by its coupling gain, which keeps them well within `f32`.
pub struct NetworkUser {
    parameters: Parameters,
    radio: Radio,
    seed: u64,
    user: u32,
    ue_antennas: usize,
    area: Area,
    place: Place,
    /// With their coupling gains. The cell comes first, and then the others from the strongest down.
    sectors: Vec<(Sector, f64)>,
    /// The gain at which a sector's whole power would arrive as strong as the noise.
    noise_gain: f64,
    profile: Profile,
}

impl NetworkUser {
    pub(crate) fn new(environment: Environment, setup: &Setup) -> Result<Self, ModelError> {
        let Setup { parameters, radio, seed, user, ue_antennas } = *setup;
        let area = Area::new(environment, &parameters.network, radio.carrier_hz)?;
        let place = Place::draw(&area, &mut setup.geometry());
        let links: Vec<SiteLink> = (0..SITES).map(|site| site_link(setup, &area, &place, site)).collect();
        let mut gains = Vec::with_capacity(SITES * SECTORS);
        for (site, link) in links.iter().enumerate() {
            let own = coupling_gains(link, &parameters.elements, area.network.large_scale_only);
            gains.extend(own.into_iter().enumerate().map(|(face, gains)| (Sector { site, face }, gains)));
        }
        // The choice of the cell is that of a UE with both polarisations, so that it holds for any number of antennas.
        gains.sort_by(|(_, a), (_, b)| b.mixed.total_cmp(&a.mixed));
        let is_vertical = radio.array.polarisations() == 1 && ue_antennas == 1;
        let own = |(sector, gains): (Sector, Gains)| {
            (sector, if is_vertical { gains.vertical } else { gains.mixed })
        };
        let sectors: Vec<(Sector, f64)> = gains.into_iter().map(own).collect();

        let ((cell, gain), others) = (sectors[0], sectors[1..].iter().map(|(_, gain)| gain).sum::<f64>());
        let noise_gain =
            radio.bandwidth_hz * from_db(NOISE_DBM_PER_HZ + area.network.noise_figure_db - area.tx_power_dbm);
        let position_m = cell.turned(from_site(cell.site, place.point)) * area.site_distance_m;
        let profile = Profile {
            x_m: position_m.re,
            y_m: position_m.im,
            height_m: place.height_m,
            site_distance_m: area.site_distance_m,
            indoor: place.indoor,
            line_of_sight: links[cell.site].line_of_sight,
            loss_db: links[cell.site].loss_db,
            coupling_gain_db: to_db(gain),
            geometry_sinr_db: to_db(gain / (others + noise_gain)),
            geometry_sir_db: to_db(gain / others),
        };
        let (parameters, radio) = (parameters.clone(), radio.clone());
        Ok(Self { parameters, radio, seed, user, ue_antennas, area, place, sectors, noise_gain, profile })
    }

    /// Where it is, and how well it hears the cell.
    pub fn profile(&self) -> &Profile {
        &self.profile
    }

    /// The spreads of its link to the cell.
    pub fn spreads(&self) -> Spreads {
        Spreads::of(&site_link(&self.setup(), &self.area, &self.place, self.sectors[0].0.site))
    }

    /// Gives it another [`Parameters::speed_kmh`] and [`Parameters::travelled_m`], as when its speed depends on its place.
    pub fn set_motion(&mut self, speed_kmh: f64, travelled_m: f64) -> Result<(), ModelError> {
        let parameters = Parameters { speed_kmh, travelled_m, ..self.parameters.clone() };
        parameters.check().map(|()| self.parameters = parameters)
    }

    /// The channels from the cell to its antennas, which are those of [`build_antennas`](crate::build_antennas).
    pub fn antennas(&self) -> Vec<Box<dyn UserChannel>> {
        self.rays(self.sectors[0].0).into_antennas()
    }

    /// The other sectors, which each send data in the share `load` of the blocks. The `count` strongest have
    /// channels and beams, and the rest add their mean power to the noise.
    pub fn neighbours(&self, count: usize, load: f64) -> Neighbours {
        let (cell, strong) = (self.sectors[0].0, self.sectors[1..].iter().take(count));
        Neighbours {
            links: strong
                .map(|&(sector, _)| (cell.number_of(sector), Interferer::new(self.rays(sector))))
                .collect(),
            noise_power: self.noise_power(count, load),
            load,
            area: self.area.clone(),
            elements: self.parameters.elements.clone(),
            radio: self.radio.clone(),
            ue_antennas: self.ue_antennas,
            seed: self.seed,
            origin: 0,
        }
    }

    /// The white noise beside those [neighbours](Self::neighbours): thermal noise, and the sectors without channels.
    /// A sector's whole power is 1 at each of its ports.
    pub fn noise_power(&self, count: usize, load: f64) -> f64 {
        let weak: f64 = self.sectors[1..].iter().skip(count).map(|(_, gain)| gain).sum();
        self.radio.array.antennas() as f64 * (self.noise_gain + load.clamp(0.0, 1.0) * weak)
            / self.sectors[0].1
    }

    fn setup(&self) -> Setup<'_> {
        let Self { ref parameters, ref radio, seed, user, ue_antennas, .. } = *self;
        Setup { parameters, radio, seed, user, ue_antennas }
    }

    /// Drawn again, since keeping the rays of all sites would take 400 kB.
    fn rays(&self, sector: Sector) -> Rays {
        let setup = self.setup();
        let SiteLink { loss_db, delays_seconds, mut rays, .. } =
            site_link(&setup, &self.area, &self.place, sector.site);
        let scale = from_db(-loss_db) / self.sectors[0].1;
        for ray in &mut rays {
            ray.share *= scale;
            ray.angles_deg[0] = wrap_deg(ray.angles_deg[0] - sector.bearing_deg());
        }
        let streams = [1, 2].map(|part| site_stream(&setup, sector.site, 2 * sector.face + part));
        Rays::new(&setup, &self.place.terminal(), delays_seconds, &rays, streams)
    }
}

fn site_stream(setup: &Setup, site: usize, part: usize) -> Stream {
    Stream::new(setup.seed, Purpose::Geometry, setup.user, 1 + site as u64, part as u64)
}

fn site_link(setup: &Setup, area: &Area, place: &Place, site: usize) -> SiteLink {
    SiteLink::draw(
        area,
        place,
        from_site(site, place.point) * area.site_distance_m,
        &mut site_stream(setup, site, 0),
    )
}

/// The mean gain from a port to a UE antenna (TR 36.873 clause 8.1).
#[derive(Clone, Copy, Default)]
struct Gains {
    /// Where the port is slanted, or the UE has both polarisations.
    mixed: f64,
    /// Between vertical elements.
    vertical: f64,
}

fn coupling_gains(link: &SiteLink, elements: &Elements, large_scale_only: bool) -> [Gains; SECTORS] {
    let direct = [Ray { tap: 0, index: 0, direct: true, share: 1.0, leak: 0.0, angles_deg: link.direct_deg }];
    let (mut gains, path_gain) = ([Gains::default(); SECTORS], from_db(-link.loss_db));
    for ray in if large_scale_only { &direct[..] } else { &link.rays } {
        let [azimuth_deg, _, zenith_deg, _] = ray.angles_deg;
        let power = path_gain * ray.share * elements.vertical_gain(zenith_deg);
        for (face, gains) in gains.iter_mut().enumerate() {
            let azimuth_deg = wrap_deg(azimuth_deg - Sector { site: 0, face }.bearing_deg());
            let gain = power
                * ratio(element_gain_db(azimuth_deg, zenith_deg))
                * elements.horizontal_gain(azimuth_deg, zenith_deg);
            gains.mixed += gain * (1.0 + ray.leak) / 2.0;
            gains.vertical += gain;
        }
    }
    gains
}
