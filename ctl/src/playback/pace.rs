//! Whether the times of packets advance as fast as the ground's clock.

use std::collections::VecDeque;

/// The most packets that are compared with.
const KEPT: usize = 4096;
/// The share of the time between two packets by which their delays may differ.
const TOLERANCE: f64 = 0.1;

/// The time, the arrival and the APID of recent packets, the oldest first.
#[derive(Default)]
pub struct Pace {
    heard: VecDeque<(f64, f64, u16)>,
    newest: f64,
    /// The least and the greatest delay.
    delays: Option<(f64, f64)>,
}

impl Pace {
    pub fn clear(&mut self) {
        self.heard.clear();
        (self.newest, self.delays) = (0.0, None);
    }

    /// The latest time of a packet.
    pub fn newest(&self) -> f64 {
        self.newest
    }

    /// By how much the packets' delays differ.
    pub fn spread(&self) -> f64 {
        self.delays.map_or(0.0, |(least, most)| most - least)
    }

    /// Notes a packet, and tells whether one of its APID that came at least `span` earlier had the
    /// same delay.
    pub fn add(&mut self, apid: u16, time: f64, arrival: f64, span: f64) -> bool {
        let earlier = self.heard.iter().take_while(|it| arrival - it.1 >= span);
        let is_steady = earlier
            .filter(|it| it.2 == apid)
            .any(|&(its_time, its_arrival, _)| {
                let (made, came) = (time - its_time, arrival - its_arrival);
                // A clock that is before 1980 stands at 0.
                (made - came).abs() <= TOLERANCE * came || (time, its_time) == (0.0, 0.0)
            });
        if self.heard.len() == KEPT {
            self.heard.pop_front();
        }
        self.heard.push_back((time, arrival, apid));
        self.newest = self.newest.max(time);
        let delay = arrival - time;
        let (least, most) = self.delays.unwrap_or((delay, delay));
        self.delays = Some((least.min(delay), most.max(delay)));
        is_steady
    }
}
