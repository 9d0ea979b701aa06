//! A set of a file's bytes.

use alloc::vec::Vec;
use core::ops::Range;

/// The most separate pieces of a file that are kept track of.
pub const MAX_RANGES: usize = 1024;

/// Ranges in rising order, which neither touch nor are empty.
#[derive(Clone, Debug, Default)]
pub struct Ranges {
    ranges: Vec<Range<u32>>,
    bytes: u32,
}

impl Ranges {
    pub fn all(&self) -> &[Range<u32>] {
        &self.ranges
    }

    pub fn bytes(&self) -> u32 {
        self.bytes
    }

    pub fn end(&self) -> u32 {
        self.ranges.last().map_or(0, |last| last.end)
    }

    pub fn contains(&self, range: &Range<u32>) -> bool {
        let found = self.ranges.partition_point(|it| it.end < range.end);
        range.is_empty()
            || self
                .ranges
                .get(found)
                .is_some_and(|it| it.start <= range.start)
    }

    /// Adds `range`, unless that would make more than [`MAX_RANGES`]. One that starts at 0 or touches
    /// another is always added, so the first gap can always be filled.
    pub fn insert(&mut self, mut range: Range<u32>) -> bool {
        if range.is_empty() {
            return true;
        }
        let first = self.ranges.partition_point(|it| it.end < range.start);
        let last = self.ranges.partition_point(|it| it.start <= range.end);
        if first == last && range.start > 0 && self.ranges.len() >= MAX_RANGES {
            return false;
        }
        for touched in self.ranges.drain(first..last) {
            self.bytes -= touched.end - touched.start;
            range = range.start.min(touched.start)..range.end.max(touched.end);
        }
        self.bytes += range.end - range.start;
        self.ranges.insert(first, range);
        true
    }

    /// Takes `count` bytes off the first range.
    pub fn advance(&mut self, count: u32) {
        if let Some(first) = self.ranges.first_mut() {
            let count = count.min(first.end - first.start);
            first.start += count;
            self.bytes -= count;
            if first.start == first.end {
                self.ranges.remove(0);
            }
        }
    }

    /// What is missing below `end`.
    pub fn gaps(&self, end: u32) -> impl Iterator<Item = Range<u32>> {
        let mut from = 0;
        let ranges = self
            .ranges
            .iter()
            .cloned()
            .chain(core::iter::once(end..end));
        ranges.filter_map(move |range| {
            let gap = core::mem::replace(&mut from, range.end)..range.start.min(end);
            (!gap.is_empty()).then_some(gap)
        })
    }
}
