//! In flight, a damaged process file costs only what depends on it.

#![allow(missing_docs)]

use alloc::format;
use alloc::string::String;
use alloc::vec::Vec;

use super::source::Result;
use super::table::Value;
use crate::dictionary::Dictionary;

/// A file that loses more than this is wrong in some other way, and gives way to the fallback.
const MAX_DAMAGE: usize = 256;

#[derive(Default)]
pub struct Salvage {
    is_allowed: bool,
    /// Whether the file is for another computer, whose users and groups this one need not have.
    is_foreign: bool,
    /// The processes that were read from files of their own. A file that was cut short can still be legal.
    from_files: Vec<String>,
    /// Whether there is such a file. Damage may have taken or changed the name of its process.
    has_a_file: bool,
    /// What is wrong, for each thing that was left out.
    pub damage: Vec<String>,
}

impl Salvage {
    pub fn new(is_allowed: bool) -> Self {
        Self {
            is_allowed,
            ..Self::default()
        }
    }

    pub fn foreign() -> Self {
        Self {
            is_foreign: true,
            ..Self::default()
        }
    }

    /// Takes what came of reading a process's file: the name of the process, and its declaration.
    pub fn process_file<T>(&mut self, result: Result<(String, T)>) -> Result<Option<T>> {
        self.has_a_file = true;
        match result {
            Ok((name, process)) => {
                self.from_files.push(name);
                Ok(Some(process))
            }
            Err(error) if self.is_allowed => {
                self.damage
                    .push(format!("{error}; continuing without this process"));
                Ok(None)
            }
            Err(error) => Err(error),
        }
    }

    /// Takes what came of looking a user or a group up. In flight one that is missing only loses its rights.
    pub fn account(&mut self, result: Result<u32>) -> Result<Option<u32>> {
        match result {
            Err(_) if self.is_foreign => Ok(None),
            Err(error) if self.is_allowed => {
                self.damage.push(format!("{error}; continuing without it"));
                Ok(None)
            }
            result => result.map(Some),
        }
    }

    /// Takes what came of reading `value`. An error is excused if a process file may be to blame.
    pub fn excuse<T>(
        &mut self,
        result: Result<T>,
        value: &Value,
        dictionary: &Dictionary,
    ) -> Result<Option<T>> {
        let is_suspect = |name: &str| {
            let Some((owner, _)) = name.split_once('.') else {
                return false;
            };
            let is_it = |name: &String| name.eq_ignore_ascii_case(owner);
            let is_known = dictionary.components().iter().any(|it| is_it(&it.name));
            self.from_files.iter().any(is_it) || self.has_a_file && !is_known
        };
        // A condition has several names.
        let has_suspect = |text: &str| {
            let words = text.split(|it: char| !it.is_ascii_alphanumeric() && !"_.".contains(it));
            let mut names =
                words.filter(|word| word.starts_with(|it: char| it.is_ascii_alphabetic()));
            names.any(is_suspect)
        };
        match result {
            Err(error)
                if self.is_allowed
                    && self.damage.len() < MAX_DAMAGE
                    && value.has_text(&has_suspect) =>
            {
                self.damage.push(format!("{error}; continuing without it"));
                Ok(None)
            }
            result => result.map(Some),
        }
    }
}
