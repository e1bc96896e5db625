//! The product as its users meet it: real processes, on loopback.

mod access;
mod certificates;
mod claims;
mod faults;
mod files;
mod harness;
mod leftovers;
mod load;
mod mixed;
mod pace;
mod protocol;
mod records;
mod reports;
mod resuming;
mod runs;
mod schemes;
mod variables;
mod watching;
