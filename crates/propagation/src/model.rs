//! The list of models.

use std::fmt;
use std::str::FromStr;

use crate::cdl::{self, tables};
use crate::network::{self, Environment, NetworkUser};
use crate::settings::{Parameters, Radio, Setup};
use crate::{ModelError, UserChannel, one_ring, sparse};

/// Gives a channel for each of the UE's antennas.
type Builder = fn(&Setup) -> Result<Vec<Box<dyn UserChannel>>, ModelError>;

macro_rules! models {
    ($($(#[$doc:meta])* $model:ident: $name:literal, $keys:expr, $builder:expr;)*) => {
        /// A channel model. Its name is read in any case, with `-`, `_` or neither.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum Model {
            $($(#[$doc])* $model,)*
        }

        impl Model {
            /// Every model.
            pub const ALL: &[Self] = &[$(Self::$model),*];

            fn entry(self) -> (&'static str, &'static [&'static str], Builder) {
                match self {
                    $(Self::$model => ($name, $keys, $builder),)*
                }
            }
        }
    };
}

models! {
    /// The paper's block-fading channel on a few DFT beams.
    Sparse: "sparse", sparse::KEYS, sparse::build;
    /// A moving user inside a ring of scatterers.
    OneRing: "one-ring", one_ring::KEYS, one_ring::build;
    /// TR 38.901 CDL-A, without line of sight.
    CdlA: "cdl-a", cdl::KEYS, |setup| cdl::build(&tables::A, setup);
    /// TR 38.901 CDL-B, without line of sight.
    CdlB: "cdl-b", cdl::KEYS, |setup| cdl::build(&tables::B, setup);
    /// TR 38.901 CDL-C, without line of sight.
    CdlC: "cdl-c", cdl::KEYS, |setup| cdl::build(&tables::C, setup);
    /// TR 38.901 CDL-D, with line of sight.
    CdlD: "cdl-d", cdl::KEYS, |setup| cdl::build(&tables::D, setup);
    /// TR 38.901 CDL-E, with line of sight.
    CdlE: "cdl-e", cdl::KEYS, |setup| cdl::build(&tables::E, setup);
    /// TR 38.901's urban macro cells.
    Uma: "uma", network::KEYS, |setup| network::build(Environment::Macro, setup);
    /// TR 38.901's urban micro cells, in street canyons.
    Umi: "umi", network::KEYS, |setup| network::build(Environment::Micro, setup);
}

/// The channel of a user with one antenna. The same arguments always give the same channel.
///
/// Another `direction_deg` or `speed_kmh` changes none of the user's other random draws.
pub fn build(
    model: Model,
    parameters: &Parameters,
    radio: &Radio,
    seed: u64,
    user: u32,
) -> Result<Box<dyn UserChannel>, ModelError> {
    Ok(build_antennas(model, parameters, radio, seed, user, 1)?.remove(0))
}

/// The channels to each of a user's 1, 2 or 4 antennas. That of a single antenna is [`build`]'s.
///
/// Two are a cross-polarised pair. Four are two pairs half a wavelength apart, and antenna
/// `position + 2·polarisation`. They share the user's paths, but can differ in their mean energy.
///
/// ```
/// use csiloop_propagation::{Model, Parameters, Radio, build_antennas};
///
/// let antennas = build_antennas(Model::CdlC, &Parameters::default(), &Radio::paper(), 1, 0, 4)?;
/// let channels: Vec<_> = antennas.iter().map(|antenna| antenna.channel(7)).collect();
/// assert_eq!(channels.len(), 4);
/// # Ok::<(), csiloop_propagation::ModelError>(())
/// ```
pub fn build_antennas(
    model: Model,
    parameters: &Parameters,
    radio: &Radio,
    seed: u64,
    user: u32,
    ue_antennas: usize,
) -> Result<Vec<Box<dyn UserChannel>>, ModelError> {
    let (setup, (_, _, builder)) = (Setup { parameters, radio, seed, user, ue_antennas }, model.entry());
    setup.check()?;
    builder(&setup)
}

impl Model {
    /// The fields of [`Parameters`] that this model reads. The others have no effect on it.
    pub fn keys(self) -> &'static [&'static str] {
        self.entry().1
    }

    /// Drops a user into the network of UMa or UMi. Other models have no network, and give `None`.
    /// The arguments are those of [`build_antennas`].
    ///
    /// ```
    /// use csiloop_propagation::{Model, Parameters, Radio};
    ///
    /// let user = Model::Uma.drop_user(&Parameters::default(), &Radio::paper(), 1, 0, 4)?.unwrap();
    /// assert!(user.profile().coupling_gain_db < -50.0);
    /// let interference = user.neighbours(8, 1.0).interference(7, 0.0);
    /// assert_eq!(interference.layers.len(), 4);
    /// # Ok::<(), csiloop_propagation::ModelError>(())
    /// ```
    pub fn drop_user(
        self,
        parameters: &Parameters,
        radio: &Radio,
        seed: u64,
        user: u32,
        ue_antennas: usize,
    ) -> Result<Option<NetworkUser>, ModelError> {
        let environment = match self {
            Self::Uma => Environment::Macro,
            Self::Umi => Environment::Micro,
            _ => return Ok(None),
        };
        let setup = Setup { parameters, radio, seed, user, ue_antennas };
        setup.check()?;
        NetworkUser::new(environment, &setup).map(Some)
    }

    pub(crate) fn names() -> String {
        Self::ALL.iter().map(Self::to_string).collect::<Vec<_>>().join(", ")
    }
}

impl fmt::Display for Model {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.entry().0)
    }
}

impl FromStr for Model {
    type Err = ModelError;

    fn from_str(text: &str) -> Result<Self, ModelError> {
        let plain = |name: &str| name.trim().to_lowercase().replace(['-', '_', ' '], "");
        let model = Self::ALL.iter().find(|model| plain(model.entry().0) == plain(text));
        model.copied().ok_or_else(|| ModelError::UnknownModel(text.into()))
    }
}
