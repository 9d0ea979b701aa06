//! The SX127x driver through its `Port`, on simulated chips and in simulated time.

// Makes the helpers count as tests for the lints of flight code.
#![cfg(test)]

mod bench;
mod frames;
mod half_duplex;
mod published;
mod settings;
mod supervision;
