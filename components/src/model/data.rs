//! The Rust types that a field can have, and their bytes.

use core::fmt;
use core::ops::Deref;

use super::declare::expansion::Shape;
use crate::dictionary::Type;
use crate::{Apid, Timestamp};

/// The fields of one command, event or data product, as bytes.
pub type Payload = Bytes<255>;

/// A type that a field can have. [`record!`](crate::record) and
/// [`enumeration!`](crate::enumeration) make more.
pub trait Data: Sized {
    #[doc(hidden)]
    const SHAPE: Shape;
    /// Appends the value's bytes.
    fn put(&self, to: &mut Payload);
    /// Reads a value from the front of `from`.
    fn take(from: &mut &[u8]) -> Option<Self>;
}

/// Up to `N` bytes, at most 255, without allocation. As a field: a length byte, then `N` bytes.
#[derive(Clone, Copy)]
pub struct Bytes<const N: usize> {
    len: u8,
    bytes: [u8; N],
}

impl<const N: usize> Default for Bytes<N> {
    fn default() -> Self {
        Self::EMPTY
    }
}

impl<const N: usize> Bytes<N> {
    /// No bytes.
    pub const EMPTY: Self = {
        assert!(N <= 255, "at most 255 bytes");
        Self {
            len: 0,
            bytes: [0; N],
        }
    };

    /// A copy of `bytes`, if they fit.
    pub fn new(bytes: &[u8]) -> Option<Self> {
        (bytes.len() <= N).then(|| Self::cut(bytes))
    }

    /// A copy of the first `N` of `bytes`.
    pub fn cut(bytes: &[u8]) -> Self {
        let mut copy = Self::EMPTY;
        copy.extend(bytes);
        copy
    }

    /// Appends as much of `bytes` as fits.
    #[inline(always)]
    pub fn extend(&mut self, bytes: &[u8]) {
        // A field of a fixed size that fits is then copied without a call.
        let start = usize::from(self.len);
        match self.bytes.get_mut(start..start + bytes.len()) {
            Some(room) => {
                room.copy_from_slice(bytes);
                self.len += bytes.len() as u8;
            }
            None => self.fill_up(bytes),
        }
    }

    #[cold]
    fn fill_up(&mut self, bytes: &[u8]) {
        let room = self.bytes.iter_mut().skip(self.len.into());
        room.zip(bytes).for_each(|(to, from)| *to = *from);
        self.len = N as u8;
    }

    /// Empties it without the cost of zeroing it. It must not be padded after that.
    #[doc(hidden)]
    #[inline]
    pub fn reuse(&mut self) -> &mut Self {
        self.len = 0;
        self
    }

    /// Appends zeros up to a length of `len`, or of `N`.
    pub(crate) fn pad_to(&mut self, len: usize) -> &[u8] {
        self.len = self.len.max(len.min(N) as u8);
        self
    }

    /// The bytes, and zeros behind them.
    pub(crate) fn padded(&self) -> [u8; N] {
        self.bytes
    }
}

impl<const N: usize> Deref for Bytes<N> {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        self.bytes.get(..self.len.into()).unwrap_or_default()
    }
}

impl<const N: usize> PartialEq for Bytes<N> {
    fn eq(&self, other: &Self) -> bool {
        **self == **other
    }
}

impl<const N: usize> fmt::Debug for Bytes<N> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        (**self).fmt(f)
    }
}

impl<const N: usize> Data for Bytes<N> {
    const SHAPE: Shape = Shape::Plain(|| Type::Bytes {
        max_length: N as u8,
    });

    fn put(&self, to: &mut Payload) {
        self.len.put(to);
        self.bytes.put(to);
    }

    fn take(from: &mut &[u8]) -> Option<Self> {
        let (len, bytes) = (u8::take(from)?, <[u8; N]>::take(from)?);
        Self::new(bytes.get(..len.into())?)
    }
}

/// Up to `N` bytes of UTF-8. As a field: `N` bytes, filled up with zeros.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Text<const N: usize>(Bytes<N>);

impl<const N: usize> Text<N> {
    /// As much of `text` as fits, in whole characters.
    pub fn cut(text: &str) -> Self {
        let fitting = (0..=N.min(text.len()))
            .rev()
            .find_map(|end| text.get(..end));
        Self(Bytes::cut(fitting.unwrap_or_default().as_bytes()))
    }

    /// As much of `words` as fits, without allocation.
    #[doc(hidden)]
    pub fn format(words: fmt::Arguments) -> Self {
        struct Writer<const N: usize>(Bytes<N>);
        impl<const N: usize> fmt::Write for Writer<N> {
            fn write_str(&mut self, text: &str) -> fmt::Result {
                text.chars().try_for_each(|letter| {
                    let fits = self.0.len() + letter.len_utf8() <= N;
                    let written =
                        fits.then(|| self.0.extend(letter.encode_utf8(&mut [0; 4]).as_bytes()));
                    written.ok_or(fmt::Error)
                })
            }
        }
        let mut writer = Writer(Bytes::EMPTY);
        let _ = fmt::write(&mut writer, words);
        Self(writer.0)
    }
}

impl<const N: usize> Deref for Text<N> {
    type Target = str;

    fn deref(&self) -> &str {
        core::str::from_utf8(&self.0).unwrap_or_default()
    }
}

impl<const N: usize> Data for Text<N> {
    const SHAPE: Shape = Shape::Plain(|| Type::String {
        max_length: N as u8,
    });

    fn put(&self, to: &mut Payload) {
        self.0.bytes.put(to);
    }

    fn take(from: &mut &[u8]) -> Option<Self> {
        text_of(&<[u8; N]>::take(from)?).map(Self::cut)
    }
}

/// The text before the first zero, if it is UTF-8.
pub(crate) fn text_of(padded: &[u8]) -> Option<&str> {
    core::str::from_utf8(padded.split(|byte| *byte == 0).next()?).ok()
}

/// All the bytes that are left. It can only be the last field.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Raw(pub Payload);

impl Data for Raw {
    const SHAPE: Shape = Shape::Plain(|| Type::Raw);

    fn put(&self, to: &mut Payload) {
        to.extend(&self.0);
    }

    fn take(from: &mut &[u8]) -> Option<Self> {
        Payload::new(core::mem::take(from)).map(Self)
    }
}

impl<const N: usize> Data for [u8; N] {
    const SHAPE: Shape = Shape::Plain(|| Type::Array { length: N as u8 });

    #[inline]
    fn put(&self, to: &mut Payload) {
        to.extend(self);
    }

    fn take(from: &mut &[u8]) -> Option<Self> {
        let (bytes, rest) = from.split_first_chunk()?;
        *from = rest;
        Some(*bytes)
    }
}

/// Implements [`Data`] for a type by way of another that has it.
macro_rules! data_by {
    ($($rust:ty => $declared:ident, $put:expr, $take:expr;)*) => {$(
        impl $crate::Data for $rust {
            const SHAPE: $crate::expansion::Shape =
                $crate::expansion::Shape::Plain(|| $crate::dictionary::Type::$declared);

            #[inline]
            fn put(&self, to: &mut $crate::Payload) {
                $crate::Data::put(&$put(*self), to);
            }

            fn take(from: &mut &[u8]) -> Option<Self> {
                $crate::Data::take(from).map($take)
            }
        }
    )*};
}
pub(crate) use data_by;

data_by! {
    u8 => U8, u8::to_be_bytes, u8::from_be_bytes;
    u16 => U16, u16::to_be_bytes, u16::from_be_bytes;
    u32 => U32, u32::to_be_bytes, u32::from_be_bytes;
    u64 => U64, u64::to_be_bytes, u64::from_be_bytes;
    i8 => I8, i8::to_be_bytes, i8::from_be_bytes;
    i16 => I16, i16::to_be_bytes, i16::from_be_bytes;
    i32 => I32, i32::to_be_bytes, i32::from_be_bytes;
    i64 => I64, i64::to_be_bytes, i64::from_be_bytes;
    f32 => F32, f32::to_be_bytes, f32::from_be_bytes;
    f64 => F64, f64::to_be_bytes, f64::from_be_bytes;
    bool => Bool, u8::from, |byte: u8| byte != 0;
    Timestamp => Time, Timestamp::to_bytes, Timestamp::from_bytes;
    Apid => Apid, |apid: Apid| apid.0, Apid;
}
