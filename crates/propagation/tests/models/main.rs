//! The crate's tests, as one program, so that it links once.

mod cases;
mod cdl;
mod every_model;
mod network;
mod one_ring;
mod sionna;
mod sparse;
mod support;
mod ue_antennas;
