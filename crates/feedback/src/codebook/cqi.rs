//! The CQI (§5.2.2.1). Two layers carry one codeword, and so have one CQI.
//!
//! With link adaptation, it is the highest that meets a block error rate of 10 %. A cell without has no
//! transport blocks, and takes the highest below the Shannon efficiency of the reported precoders.
//!
//! It assumes data at the power of one antenna, 1/M of the array's. The array's gain then stays out
//! of it, and the table ends where noise is far below a codebook's own error.

use csiloop_mac::{CQI_VALUES, cqi_efficiency};

use super::bits::{Reader, Writer, width};
use super::subbands::Subbands;
use crate::{FeedbackError, Terms};

/// Table 5.2.2.1-1: a subband's CQI less the wideband one, by the value of its field. The last two stand for
/// all that lie beyond them too.
const OFFSETS: [isize; 4] = [0, 1, 2, -1];

/// How a report tells its SINR.
#[derive(Clone, Copy)]
pub struct Cqi {
    follows_bler: bool,
    /// Those that have a CQI of their own, if any do.
    subbands: Option<Subbands>,
}

/// The SINR of a layer, as a report tells it.
pub struct Quality {
    pub wideband: f64,
    /// By subcarrier, if the subbands have their own.
    pub subcarriers: Option<Vec<f64>>,
}

impl Cqi {
    pub fn new(terms: &Terms) -> Result<Self, FeedbackError> {
        let has_subbands = terms.parameter("subband_cqi")? == Some(true);
        if has_subbands && terms.revision == 0 {
            return Err(FeedbackError(
                "this UE is too old for subband_cqi: use a newer one, or leave that out".into(),
            ));
        }
        let subbands = has_subbands.then(|| Subbands::new(terms)).transpose()?;
        Ok(Self { follows_bler: terms.has_link_adaptation, subbands })
    }

    pub fn bits(self) -> u64 {
        let subbands = self.subbands.map_or(0, Subbands::count) as u64;
        u64::from(width(CQI_VALUES as u64)) + subbands * u64::from(width(OFFSETS.len() as u64))
    }

    fn select(self, sinrs: &[f64]) -> usize {
        if self.follows_bler {
            return csiloop_mac::cqi(sinrs.iter().copied());
        }
        let capacity = sinrs.iter().map(|sinr| (1.0 + sinr).log2()).sum::<f64>() / sinrs.len() as f64;
        (1..CQI_VALUES).take_while(|&cqi| cqi_efficiency(cqi) <= capacity).count()
    }

    /// The SINR in the middle of a CQI's range. By Shannon's formula, the highest gives its lower end.
    fn sinr(self, cqi: usize) -> f64 {
        match self.follows_bler {
            true => csiloop_mac::cqi_sinr(cqi),
            false => cqi_efficiency(cqi).midpoint(cqi_efficiency((cqi + 1).min(CQI_VALUES - 1))).exp2() - 1.0,
        }
    }

    /// `sinrs` are `[subcarrier, layer]`.
    pub fn write(self, sinrs: &[f64], rank: usize, writer: &mut Writer) {
        let wideband = self.select(sinrs);
        writer.put(wideband, CQI_VALUES);
        for own in self.subbands.into_iter().flat_map(|subbands| sinrs.chunks(subbands.size * rank)) {
            let offset = (self.select(own) as isize - wideband as isize).clamp(-1, 2);
            writer.put(offset.rem_euclid(OFFSETS.len() as isize) as usize, OFFSETS.len());
        }
    }

    pub fn read(self, subcarriers: usize, reader: &mut Reader) -> Result<Quality, FeedbackError> {
        let wideband = reader.take("CQI", CQI_VALUES)?;
        let of_subbands = |subbands: Subbands| {
            let mut sinrs = Vec::new();
            for _ in 0..subbands.count() {
                let own = wideband.saturating_add_signed(OFFSETS[reader.take("subband CQI", OFFSETS.len())?]);
                sinrs
                    .resize(subcarriers.min(sinrs.len() + subbands.size), self.sinr(own.min(CQI_VALUES - 1)));
            }
            Ok(sinrs)
        };
        Ok(Quality {
            wideband: self.sinr(wideband),
            subcarriers: self.subbands.map(of_subbands).transpose()?,
        })
    }
}
