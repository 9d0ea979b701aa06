//! The macros by which a component declares its items, once.

use crate::Payload;

/// An enum of commands, events, data products, faults or packets, made by [`declare!`](crate::declare).
pub trait Items: Sized {
    #[doc(hidden)]
    const DECLARED: &'static [expansion::Item];
    /// Appends the item's fields to `to`, and gives its local id.
    fn encode(&self, to: &mut Payload) -> u8;
    /// The item with this local id and these fields.
    fn decode(local_id: u8, fields: &[u8]) -> Option<Self>;
}

/// For a kind of item that a component does not have.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Nothing {}

impl Items for Nothing {
    const DECLARED: &'static [expansion::Item] = &[];

    fn encode(&self, _: &mut Payload) -> u8 {
        match *self {}
    }

    fn decode(_: u8, _: &[u8]) -> Option<Self> {
        None
    }
}

/// Declares a component's commands, events, data products, faults or packets: an enum for each kind.
///
/// An item has a doc comment, a name, fields and a local id. Behind a field's type may stand its
/// range and unit. Behind the id may stand `protected` for a command, and `warning` or `error` for
/// an event.
///
/// ```
/// flightd_components::declare! {
///     /// What a heater can be told.
///     pub enum Command {
///         /// Switch the heater off.
///         Off = 0,
///         /// Hold a temperature.
///         Hold(target: f32 [-20.0..=40.0, unit "degC"]) = 1 [protected],
///     }
/// }
/// let command = Command::Hold(21.5);
/// ```
#[macro_export]
macro_rules! declare {
    ($(
        $(#[$meta:meta])*
        $vis:vis enum $kind:ident {$(
            $(#[doc = $doc:literal])*
            $name:ident $(($(
                $(#[doc = $field_doc:literal])*
                $field:ident : $ty:ty $([$($option:tt)*])?
            ),+ $(,)?))? = $id:literal $([$flag:ident])?
        ),+ $(,)?}
    )+) => {$(
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, PartialEq)]
        #[allow(clippy::large_enum_variant)]
        $vis enum $kind {
            $($(#[doc = $doc])* $name $(($($ty),+))?,)+
        }

        impl $crate::Items for $kind {
            const DECLARED: &'static [$crate::expansion::Item] = &[$(
                $crate::expansion::Item::new(
                    $id,
                    concat!(stringify!($name), "\0", $($doc,)* $($(
                        $crate::field!(text $field, concat!($($field_doc),*), $($($option)*)?)
                    ),+)?),
                    &[$($($crate::field!($ty, $($($option)*)?)),+)?],
                ) $(.$flag())?
            ),+];

            #[inline]
            fn encode(&self, _to: &mut $crate::Payload) -> u8 {
                match self {$(
                    Self::$name $(($($field),+))? => {
                        $($($crate::Data::put($field, _to);)+)?
                        $id
                    }
                )+}
            }

            fn decode(local_id: u8, mut _fields: &[u8]) -> Option<Self> {
                match local_id {
                    $($id => Some(Self::$name $(($(<$ty as $crate::Data>::take(&mut _fields)?),+))?),)+
                    _ => None,
                }
            }
        }
    )+};
}

/// Declares a struct that several items share. In the dictionary its fields stand in its place.
#[macro_export]
macro_rules! record {
    ($(
        $(#[$meta:meta])*
        $vis:vis struct $name:ident {$(
            $(#[doc = $doc:literal])*
            $field_vis:vis $field:ident : $ty:ty $([$($option:tt)*])?
        ),+ $(,)?}
    )+) => {$(
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, PartialEq)]
        $vis struct $name {
            $($(#[doc = $doc])* $field_vis $field: $ty,)+
        }

        impl $crate::Data for $name {
            const SHAPE: $crate::expansion::Shape = $crate::expansion::Shape::Record(
                concat!($($crate::field!(text $field, concat!($($doc),*), $($($option)*)?)),+),
                &[$($crate::field!($ty, $($($option)*)?)),+],
            );

            #[inline]
            fn put(&self, to: &mut $crate::Payload) {
                $($crate::Data::put(&self.$field, to);)+
            }

            fn take(from: &mut &[u8]) -> Option<Self> {
                Some(Self { $($field: $crate::Data::take(from)?),+ })
            }
        }
    )+};
}

/// Declares an enum that a field can have. It takes one byte, and people see its names.
#[macro_export]
macro_rules! enumeration {
    ($(
        $(#[$meta:meta])*
        $vis:vis enum $name:ident {
            $($(#[$variant_meta:meta])* $variant:ident = $value:literal),+ $(,)?
        }
    )+) => {$(
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        $vis enum $name {
            $($(#[$variant_meta])* $variant = $value,)+
        }

        impl $crate::Data for $name {
            const SHAPE: $crate::expansion::Shape =
                $crate::expansion::Shape::Enum(&[$(($value, stringify!($variant))),+]);

            #[inline]
            fn put(&self, to: &mut $crate::Payload) {
                to.extend(&[*self as u8]);
            }

            fn take(from: &mut &[u8]) -> Option<Self> {
                match <u8 as $crate::Data>::take(from)? {
                    $($value => Some(Self::$variant),)+
                    _ => None,
                }
            }
        }
    )+};
}

#[doc(hidden)]
#[macro_export]
macro_rules! field {
    (text $name:ident, $doc:expr, $($min:literal ..= $max:literal $(,)?)? $(unit $unit:literal)?) => {
        concat!("\0", stringify!($name), "\0", $doc, "\0", $($unit)?)
    };
    ($ty:ty, $($min:literal ..= $max:literal $(,)?)? $(unit $unit:literal)?) => {
        $crate::expansion::Field {
            shape: &<$ty as $crate::Data>::SHAPE,
            range: &[$($min as f64, $max as f64)?],
        }
    };
}

/// The constant tables that the macros make, and from which the dictionary is built at start.
///
/// Each pointer in them costs the binary a relocation. So the name and doc of an item, and the name,
/// doc and unit of each of its fields, are one text with zeros between them.
#[allow(missing_docs)]
pub mod expansion {
    use crate::dictionary::{Severity, Type};

    #[derive(Clone, Copy)]
    pub enum Shape {
        Plain(fn() -> Type),
        Enum(&'static [(u8, &'static str)]),
        Record(&'static str, &'static [Field]),
    }

    pub struct Field {
        pub shape: &'static Shape,
        pub range: &'static [f64],
    }

    pub struct Item {
        pub(crate) id: u8,
        pub(crate) text: &'static str,
        pub(crate) fields: &'static [Field],
        pub(crate) protected: bool,
        pub(crate) optional: bool,
        pub(crate) severity: Severity,
    }

    impl Item {
        pub const fn new(id: u8, text: &'static str, fields: &'static [Field]) -> Self {
            Self {
                id,
                text,
                fields,
                protected: false,
                optional: false,
                severity: Severity::Info,
            }
        }

        pub const fn protected(self) -> Self {
            Self {
                protected: true,
                ..self
            }
        }

        pub const fn optional(self) -> Self {
            Self {
                optional: true,
                ..self
            }
        }

        pub const fn warning(self) -> Self {
            Self {
                severity: Severity::Warning,
                ..self
            }
        }

        pub const fn error(self) -> Self {
            Self {
                severity: Severity::Error,
                ..self
            }
        }
    }
}
