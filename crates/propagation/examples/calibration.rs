//! Drops users as 3GPP's calibration does (TR 38.901 clause 7.8), and prints percentiles as CSV.
//!
//! `benchmarks/calibration.py` runs this, and draws the result over the companies' own. The argument is the
//! number of users in each case.

#[path = "../tests/models/cases.rs"]
mod cases;

use cases::{CASES, percentile};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let users = std::env::args().nth(1).map_or(Ok(6000), |users| users.parse())?;
    println!("case,scenario,metric,percentile,value");
    for (case, model) in CASES {
        for (metric, values) in case.measure(model, users) {
            for percent in 1..100 {
                println!("{},{model},{metric},{percent},{:.4}", case.name(), percentile(&values, percent));
            }
        }
    }
    Ok(())
}
