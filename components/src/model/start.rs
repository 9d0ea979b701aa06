//! What the daemon tells its flight logic of itself: how it has started, and what it has dropped.

use crate::enumeration;

enumeration! {
    /// What was found at the start.
    #[non_exhaustive]
    pub enum Found {
        /// Both copies, or none because nothing was ever stored.
        Intact = 0,
        /// One copy was damaged or missing, and the other is used.
        OneCopyDamaged = 1,
        /// No copy could be used, so the defaults hold.
        AllDamaged = 2,
        /// The disk hangs, or another daemon has the folder. The defaults hold, and this run stores nothing.
        Unread = 3,
    }
}

/// What a start has made of its configuration files.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct StartMode {
    /// It runs on the fallback.
    pub fallback: bool,
    /// It runs without what depends on a damaged key or process file.
    pub partial: bool,
    /// It runs on the main file, with the link settings of the fallback.
    pub fallback_links: bool,
}

impl StartMode {
    /// Whether it may lack items or settings that the main configuration has.
    pub fn is_degraded(self) -> bool {
        self.fallback || self.partial
    }
}

/// What the daemon has dropped since it started, outside any component.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Drops {
    /// Lines of the log.
    pub log: u32,
    /// Items that subscribers lost by falling behind.
    pub subscribers: u32,
    /// What a component emitted beyond the limits of one turn.
    pub overflow: u32,
}
