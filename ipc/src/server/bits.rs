//! A set of small numbers.

#[derive(Default)]
pub(super) struct Bits(Vec<u64>);

impl Bits {
    pub(super) fn contains(&self, number: usize) -> bool {
        let word = self.0.get(number / 64);
        word.is_some_and(|word| word >> (number % 64) & 1 == 1)
    }

    /// It allocates only for a number above all that it has held.
    pub(super) fn insert(&mut self, number: usize) {
        self.grow(number / 64 + 1);
        if let Some(word) = self.0.get_mut(number / 64) {
            *word |= 1 << (number % 64);
        }
    }

    pub(super) fn remove(&mut self, number: usize) {
        if let Some(word) = self.0.get_mut(number / 64) {
            *word &= !(1 << (number % 64));
        }
    }

    pub(super) fn add_all(&mut self, other: &Self) {
        self.grow(other.0.len());
        for (word, more) in self.0.iter_mut().zip(&other.0) {
            *word |= more;
        }
    }

    pub(super) fn clear(&mut self) {
        self.0.fill(0);
    }

    /// The least number that is not below `from`.
    pub(super) fn next(&self, from: usize) -> Option<usize> {
        let mut mask = u64::MAX << (from % 64);
        let mut words = self.0.iter().enumerate().skip(from / 64);
        words.find_map(|(index, word)| {
            let word = word & std::mem::replace(&mut mask, u64::MAX);
            (word != 0).then(|| 64 * index + word.trailing_zeros() as usize)
        })
    }

    fn grow(&mut self, words: usize) {
        if self.0.len() < words {
            self.0.resize(words, 0);
        }
    }
}

#[test]
fn the_next_number_is_found_across_words() {
    let mut bits = Bits::default();
    for number in [0, 63, 64, 70, 200] {
        bits.insert(number);
    }
    bits.remove(64);
    let next = [0, 1, 64, 71, 201, 999].map(|from| bits.next(from));
    assert_eq!(next, [Some(0), Some(63), Some(70), Some(200), None, None]);
}
