//! The fitted constants of the predictive coder: one set for all channels, arrays and budgets.
//!
//! `benchmarks/src/bin/csiloop-fit-coder` fits them on generated channels. Those above "The search" are
//! part of the format: both ends must have the same, so changing one takes a new revision.
//! Δ is the quantiser's step, and a power is that of one entry of the channel.

/// `name = a => b` has the value `a` under revision 0, and `b` under revision 1.
macro_rules! constants {
    ($($(#[$doc:meta])* $name:ident = $first:literal $(=> $second:literal)?;)*) => {
        /// The fitted constants of `predictive`. Not a stable interface.
        #[derive(Clone, Copy, Debug)]
        pub struct Constants {
            $($(#[$doc])* pub(super) $name: f64,)*
        }

        impl Constants {
            /// The values in use under a revision.
            pub fn of_revision(revision: u32) -> Self {
                match revision {
                    0 => Self { $($name: $first,)* },
                    _ => Self { $($name: None$(.or(Some($second)))?.unwrap_or($first),)* },
                }
            }

            /// Each constant's name and value.
            pub fn entries(&mut self) -> Vec<(&'static str, &mut f64)> {
                vec![$((stringify!($name), &mut self.$name),)*]
            }
        }
    };
}

constants! {
    // The quantiser.

    /// The error variance of a value that went to a ring, and the most of one that went to zero, in Δ².
    ring_variance = 0.092;
    zero_variance = 0.22;

    // The variance of a gain's innovation is the sum of these shares.

    /// Of the last posterior variance.
    from_posterior = 1.1;
    /// Of what the AR coefficient's own variance adds.
    from_coefficient = 0.89 => 0.76;
    /// Of the running mean of the gain's squared updates, and of that of both polarisations.
    from_activity = 0.25;
    from_path_activity = 0.23;
    /// Of the gain's running power, times the user's ratio of activity to power.
    from_power = 0.17;
    /// Of Δ².
    from_step = 0.041;
    /// The weight of the latest report in the running activity, power and number of births.
    activity_rate = 0.21 => 0.24;
    power_rate = 0.2;
    birth_rate = 0.23;
    /// A new path starts with this multiple of the activity that its power suggests.
    first_activity = 0.43;
    /// The ratio of activity to power before any is seen.
    first_motion = 0.04;

    // Doppler prediction.

    /// The share of an update that is expected again in the next report: this times the user's ratio of
    /// activity to power, but no more than that.
    trend_per_motion = 2.5;
    most_trend = 0.5 => 0.41;
    /// The share of a trend that lasts for one more report.
    trend_kept = 0.25;
    /// The weight of the past in a path's regression.
    regression_kept = 0.93;
    /// The regression takes a gain's error to be the innovation's variance plus this many Δ².
    regression_noise = 0.15;
    /// The weight of a report in which a gain had no update.
    zero_weight = 0.36;
    /// The prior variance of the AR coefficients before any is seen, and the paths that this guess counts as.
    first_spread = 0.12;
    first_spread_paths = 0.42 => 0.52;
    /// The paths that the first guess of their mean, 1, counts as.
    first_mean_paths = 0.38;
    /// The least prior variance.
    least_spread = 0.0032 => 0.0039;
    /// Moves a coefficient towards the unit circle, since regression on noisy gains shrinks it.
    sustain = 0.24;

    // Births and deaths.

    /// The bits of a first report for each birth that is expected in it, and the fewest births ever expected.
    bits_per_birth = 22.0;
    least_births = 0.21 => 0.16;
    /// The variance of a new path's leading gain in Δ², and the same while there is no path.
    birth_variance = 1.9 => 1.6;
    first_birth_variance = 8.0 => 6.6;
    /// The variance of its other gain, against the leading one's power, if both polarisations are as strong.
    second_variance = 0.37;
    /// The half widths, in unrefined bins, of the odds that a path gives to births around it: delay, column, row.
    delay_width = 3.8 => 3.2;
    column_width = 1.7;
    row_width = 0.46;
    /// The paths that the odds of short delays, and those of any direction, count as.
    any_delay_paths = 5.3;
    any_direction_paths = 2.7 => 1.8;
    /// The share of the delay axis within which delays count as short.
    short_delay = 0.021 => 0.013;
    /// A path is forgotten once its running power is below this many Δ².
    least_power = 0.077;

    // The paths that a second combination borrows from the first, under revision 1.

    /// The second's power against the first's, before any is seen.
    first_strength = 0.5;
    /// Once the second has paths, one that it lacks is expected to have this share of the usual power.
    borrowed_share = 0.3;
    /// A path is offered if that is more than this many Δ².
    least_borrowed = 0.3;
    /// It is not offered if it overlaps one of the second's own by more than this.
    same_path = 0.8;

    // The search.

    /// The price of a bit in the first pass, in Δ², and the factor from each pass to the next.
    first_price = 0.36;
    price_factor = 0.64;
    /// The share of its position's bits that a birth is charged, since it also serves later reports.
    position_price = 0.74;
    /// What a birth is worth beyond the error that it removes, in Δ², when steps are compared.
    birth_worth = 0.27;
    /// Before births are sought, a known path takes up a correlation of more than this many Δ².
    taken_up = 2.7 => 3.5;
    /// A candidate for a birth has at least this many Δ².
    least_candidate = 0.67;
    /// A change of step must remove this many more Δ², since its bits are paid again on the way back.
    step_inertia = 0.15 => 0.11;
    /// Another step is tried if the bits run out at a price outside this range, in Δ².
    cheap_price = 0.13 => 0.16;
    dear_price = 0.26 => 0.2;
    /// A larger budget resolves finer errors, so a path's sidelobes are removed from one delay for each so
    /// many bits.
    bits_per_reach = 15.0 => 12.0;
    /// Coarser steps are tried for as long as a candidate is left with more than this many Δ².
    blocked = 8.0 => 6.4;
    /// How quickly the combinations of the UE's antennas turn. The rate is flat from 0.3 to 3.
    combiner_pull = 1.0;
    /// A spin is stated if it takes this share of the channel's power from the forecast's error.
    least_spin = 0.1;
    /// The weight of the latest report in the running means that decide the rank under a told load.
    split_rate = 0.27;
    /// Nulling `n` other layers leaves `exp(-crowding·n/M)` of the gain of `M` antennas. It would be about 1
    /// if users' channels were independent and white.
    crowding = 1.3;
    /// Two layers count this share more while they are sent, and as much less while they are not.
    rank_margin = 0.039;
}
