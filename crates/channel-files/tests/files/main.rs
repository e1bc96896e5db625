//! The crate's tests, as one program, so that it links once.

mod bad_input;
mod domains;
mod forms;
mod grids;
mod recordings;
mod scene;
mod support;
mod trust;
mod warnings;
mod writing;
