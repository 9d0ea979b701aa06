//! Where a periodic packet holds its data products.
//!
//! The values stand back to back. Behind the last comes a validity bit for each optional product,
//! high bits first, filled up with zeros to a whole byte. The bit is 0 while the product is missing.

use alloc::vec::Vec;
use core::ops::Range;

use super::{Dictionary, Item, Kind};

/// The place of one data product in the data of a periodic packet.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Position {
    /// The bytes of its value.
    pub bytes: Range<usize>,
    /// For an optional product: its validity bit, counted from the high bit of the first byte.
    pub valid_bit: Option<usize>,
}

impl Position {
    /// The value in a packet's `data`: no bytes if it is missing, and `None` if the packet is too short.
    pub fn value<'a>(&self, data: &'a [u8]) -> Option<&'a [u8]> {
        let value = data.get(self.bytes.clone())?;
        match self.valid_bit {
            Some(bit) if data.get(bit / 8)? & 0x80 >> (bit % 8) == 0 => Some(&[]),
            _ => Some(value),
        }
    }
}

/// The bytes of data in a periodic packet of these `products`.
pub fn packet_size<'a>(products: impl Iterator<Item = &'a Item>) -> usize {
    let bits = products.map(|it| 8 * it.size() + usize::from(it.optional));
    bits.sum::<usize>().div_ceil(8)
}

impl Dictionary {
    /// The data products of a periodic packet.
    #[doc(hidden)]
    pub fn products_of<'a>(&'a self, packet: &'a Item) -> impl Iterator<Item = &'a Item> {
        let names = packet.products.iter();
        names.map_while(|name| self.find(Kind::Product, name).ok())
    }

    /// The same, each with its position.
    #[doc(hidden)]
    pub fn layout<'a>(&'a self, packet: &'a Item) -> Vec<(&'a Item, Position)> {
        let products: Vec<_> = self.products_of(packet).collect();
        let mut valid_bits = 8 * products.iter().map(|it| it.size()).sum::<usize>()..;
        let mut end = 0;
        let place = |product: &'a Item| {
            let start = end;
            end += product.size();
            let position = Position {
                bytes: start..end,
                valid_bit: product.optional.then(|| valid_bits.next()).flatten(),
            };
            (product, position)
        };
        products.into_iter().map(place).collect()
    }

    /// The data products of a periodic packet, each with its part of the packet's `data`. One that
    /// is missing has no bytes.
    pub fn split<'a>(
        &'a self,
        packet: &'a Item,
        data: &'a [u8],
    ) -> impl Iterator<Item = (&'a Item, &'a [u8])> {
        let layout = self.layout(packet).into_iter();
        layout.map_while(|(product, position)| Some((product, position.value(data)?)))
    }
}
