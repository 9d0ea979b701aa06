//! A daemon with a mission's own components.

use std::process::ExitCode;

use flightd_components::dictionary::Interface;
use flightd_components::{AnyInstance, Bases, Component, Instance};

/// What the configuration must know of a mission's component.
#[derive(Clone, Debug)]
pub(crate) struct Declared {
    pub(crate) name: String,
    pub(crate) number: u8,
    pub(crate) interface: Interface,
}

pub(crate) struct Own {
    pub(crate) declared: Declared,
    pub(crate) instance: Box<dyn AnyInstance>,
}

/// The built-in components, and those that a mission adds.
#[derive(Default)]
pub struct Mission {
    pub(crate) components: Vec<Own>,
}

impl Mission {
    /// With the built-in components alone.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a component under `name`. Its ids follow from `instance`, which is 64 to 126.
    /// Its data products go down once a second, in the packet `NAME.housekeeping`.
    #[must_use]
    pub fn with<C: Component + 'static>(mut self, name: &str, instance: u8, component: C) -> Self {
        self.components.push(Own {
            declared: Declared {
                name: name.into(),
                number: instance,
                interface: Interface::of::<C>().with_housekeeping(1),
            },
            instance: Box::new(Instance::new(component, Bases::of(instance))),
        });
        self
    }

    pub(crate) fn declared(&self) -> Vec<Declared> {
        self.components
            .iter()
            .map(|it| it.declared.clone())
            .collect()
    }

    /// Reads the command line and does what it says. This is the whole of a daemon's `main`.
    pub fn run(self) -> ExitCode {
        crate::command_line::run(self)
    }
}
