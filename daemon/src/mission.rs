//! The components of a daemon: the built-in ones, and a mission's own.

use flightd_components::dictionary::Dictionary;
use flightd_components::settings::{Configure, Row};
use flightd_components::{AnyInstance, Component, Instance};

/// Gives a component that the mission has built its place in the dictionary.
pub(crate) type Mount = Box<dyn FnOnce(&Dictionary) -> Box<dyn AnyInstance>>;

/// The built-in components, and those that a mission adds.
#[derive(Default)]
pub struct Mission {
    pub(crate) rows: Vec<Row>,
    /// Each with its instance number.
    pub(crate) built: Vec<(u8, Mount)>,
}

impl Mission {
    /// With the built-in components alone.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a component under `name`. Its ids follow from `instance`, which is 64 to 126.
    /// Its data products are downlinked once a second, in the packet `NAME.housekeeping`.
    #[must_use]
    pub fn with<C: Component + 'static>(mut self, name: &str, instance: u8, component: C) -> Self {
        let mount: Mount = Box::new(move |dictionary| {
            Box::new(Instance::declared(component, instance, dictionary))
        });
        self.rows.push(Row::declared::<C>(name, instance));
        self.built.push((instance, mount));
        self
    }

    /// Adds a component that is built from the table `[NAME]`, and exists only if the configuration has that.
    #[must_use]
    pub fn with_configured<C: Configure>(mut self, name: &str, instance: u8) -> Self {
        self.rows.push(Row::optional::<C>(name, instance, &[name]));
        self
    }
}
