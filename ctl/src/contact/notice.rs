//! What a station tells flightctl beyond the daemon's protocol. `docs/socket.md` lists these lines.

use std::fmt;
use std::time::Duration;

#[derive(Clone, Debug, PartialEq)]
pub enum Notice {
    /// The peer is a station. It answers every request by itself, however long the link takes.
    Station,
    /// Something that the operator should know.
    Note(String),
    /// Why the request that is answered next has not got through.
    Failed(String),
    /// The value of this data product that comes next was heard so long ago.
    Old(u16, Duration),
    /// That old value was heard before the last outcome of a command.
    Before(u16),
    /// A packet from a playback, out of its wrapper.
    Played(Vec<u8>),
    /// A packet that may be from a playback.
    Unsure(Vec<u8>),
}

impl fmt::Display for Notice {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Station => f.write_str("station"),
            Self::Note(text) => write!(f, "note {}", text.replace('\n', " ")),
            Self::Failed(text) => write!(f, "failed {}", text.replace('\n', " ")),
            Self::Old(product, age) => write!(f, "old {product} {}", age.as_millis()),
            Self::Before(product) => write!(f, "before {product}"),
            Self::Played(packet) => write!(f, "played {}", hex::encode(packet)),
            Self::Unsure(packet) => write!(f, "unsure {}", hex::encode(packet)),
        }
    }
}

impl Notice {
    /// `None` for a line of a later release.
    pub fn parse(line: &str) -> Option<Self> {
        let (word, rest) = line.split_once(' ').unwrap_or((line, ""));
        Some(match word {
            "station" => Self::Station,
            "note" => Self::Note(rest.into()),
            "failed" => Self::Failed(rest.into()),
            "old" => {
                let (product, age) = rest.split_once(' ')?;
                Self::Old(
                    product.parse().ok()?,
                    Duration::from_millis(age.parse().ok()?),
                )
            }
            "before" => Self::Before(rest.parse().ok()?),
            "played" => Self::Played(hex::decode(rest).ok()?),
            "unsure" => Self::Unsure(hex::decode(rest).ok()?),
            _ => return None,
        })
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn a_notice_stays_one_line_and_reads_back(text in "[a-z \n]{0,20}", id: u16, age: u32, bytes: Vec<u8>) {
            let line = Notice::Note(text.clone()).to_string();
            prop_assert_eq!(Notice::parse(&line), Some(Notice::Note(text.replace('\n', " "))));
            for notice in [Notice::Old(id, Duration::from_millis(age.into())), Notice::Before(id), Notice::Played(bytes)] {
                prop_assert_eq!(Notice::parse(&notice.to_string()), Some(notice));
            }
        }
    }
}
