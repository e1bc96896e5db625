//! The MAC, through what the base station, the UE and the monitor call.

mod cell;
mod closed_loop;
mod harq;
mod link;
mod outer_loop;
mod scheduling;
mod traffic;

use csiloop_mac::{
    Allocation, Candidate, Config, Grant, LongestWait, Mac, MacError, Request, Scheduler, Traffic,
};
use csiloop_phy::{Channel, from_db};

use cell::{PORTS, config};

/// A layer on one port alone, which has this SNR with the whole power.
fn on_port(port: usize, snr_db: f64) -> Candidate {
    let channel = Channel::from_fn(4, PORTS, |_, column| f32::from(column == port).into());
    Candidate { channel, noise_power: PORTS as f64 / from_db(snr_db), predicted_nmse: 0.0 }
}

fn longest_wait(config: Config) -> Mac {
    Mac::new(config, Box::new(LongestWait::default())).unwrap()
}

fn full_buffer(ue_antennas: usize) -> Mac {
    longest_wait(config(ue_antennas, Traffic::FullBuffer))
}

/// Plans a block for user 0 alone, whose CSI promises this SNR.
fn grant(mac: &mut Mac, block: u64, snr_db: f64) -> Option<Grant> {
    mac.plan(block, 120, &[(0, 0.0)], |_| vec![on_port(0, snr_db)]).unwrap().grants.pop()
}

/// A scheduler that is a closure.
struct Custom<F>(F);

impl<F: FnMut(&Request) -> Result<Vec<Allocation>, MacError> + Send + Sync> Scheduler for Custom<F> {
    fn schedule(&mut self, request: &Request) -> Result<Vec<Allocation>, MacError> {
        self.0(request)
    }
}

fn custom(
    config: Config,
    schedule: impl FnMut(&Request) -> Result<Vec<Allocation>, MacError> + Send + Sync + 'static,
) -> Mac {
    Mac::new(config, Box::new(Custom(schedule))).unwrap()
}
