//! The SX127x driver through its `Port`, on simulated chips and in simulated time.

// Makes the helpers count as tests for the lints of flight code.
#![cfg(test)]

mod bench;
mod frames;
mod published;
mod settings;
mod supervision;
mod turns;
