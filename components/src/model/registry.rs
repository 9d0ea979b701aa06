//! A row for each component. Its items, top-level keys, settings and construction follow from that.

use alloc::boxed::Box;
use alloc::string::String;
use alloc::sync::Arc;
use alloc::vec::Vec;
use core::any::{Any, TypeId};
use core::time::Duration;

use super::instance::{AnyInstance, Instance};
use super::salvage::Salvage;
use super::setup::{Configure, Needs, Setup};
use super::source::{Error, Result};
use super::table::Table;
use crate::Component;
use crate::dictionary::{Dictionary, HOUSEKEEPING, Interface};

type Settings = Arc<dyn Any + Send + Sync>;
type Build = fn(&Settings, u8, &Dictionary) -> Result<Box<dyn AnyInstance>>;

/// One component of a daemon.
#[derive(Clone, Debug)]
pub struct Row {
    /// What stands before the dot in the names of its items.
    pub name: String,
    /// The number from which its ids follow. Components get their ticks in the order of these.
    pub instance: u8,
    /// The top-level keys that it reads.
    pub keys: Vec<String>,
    is_optional: bool,
    has_housekeeping: bool,
    description: Option<&'static str>,
    interface: fn(&Table) -> Result<Interface>,
    /// A component that a mission builds itself has neither.
    functions: Option<(TypeId, Read, Build)>,
}

type Read = fn(&mut Setup) -> Result<Settings>;

impl Row {
    /// For a component that a mission builds itself.
    pub fn declared<C: Component>(name: &str, instance: u8) -> Self {
        Self {
            name: name.into(),
            instance,
            keys: Vec::new(),
            is_optional: false,
            has_housekeeping: true,
            description: None,
            interface: |_| Ok(Interface::of::<C>()),
            functions: None,
        }
    }

    /// For a component that exists only if the file has one of its `keys`. Its data products are
    /// downlinked in `NAME.housekeeping`.
    pub fn optional<C: Configure>(name: &str, instance: u8, keys: &[&str]) -> Self {
        let read: Read = |setup| Ok(Arc::new(C::configure(setup)?));
        let build: Build = |settings, instance, dictionary| {
            let settings = settings.downcast_ref();
            let settings =
                settings.ok_or_else(|| Error::new("these settings are another component's"))?;
            let component = C::build(settings, dictionary)?;
            Ok(Box::new(Instance::declared(
                component, instance, dictionary,
            )))
        };
        Self {
            name: name.into(),
            instance,
            keys: keys.iter().map(|key| String::from(*key)).collect(),
            is_optional: true,
            has_housekeeping: true,
            description: None,
            interface: C::interface,
            functions: Some((TypeId::of::<C>(), read, build)),
        }
    }

    /// For a component of every daemon. `telemetry.housekeeping` lists its data products.
    pub fn always<C: Configure>(name: &str, instance: u8, keys: &[&str]) -> Self {
        Self {
            is_optional: false,
            has_housekeeping: false,
            ..Self::optional::<C>(name, instance, keys)
        }
    }

    /// With another description than that of its type.
    #[must_use]
    pub fn described(mut self, description: &'static str) -> Self {
        self.description = Some(description);
        self
    }

    /// Whether a daemon with this configuration has the component.
    pub fn is_in(&self, top: &Table) -> bool {
        !self.is_optional || self.keys.iter().any(|key| top.get(key).is_some())
    }

    /// Adds its items to `dictionary`.
    pub fn declare(&self, top: &Table, dictionary: &mut Dictionary) -> Result<()> {
        let mut interface = (self.interface)(top)?;
        if let Some(description) = self.description {
            interface.description = description.into();
        }
        let has_its_own = interface.packets.iter().any(|it| it.name == HOUSEKEEPING);
        if self.has_housekeeping && !has_its_own {
            interface = interface.with_housekeeping(1);
        }
        let added = dictionary.add(&self.name, self.instance, &interface);
        added.map_err(|cause| self.error(&cause))
    }

    /// An error in the row itself.
    pub fn error(&self, cause: &str) -> Error {
        Error::new(format_args!("the component {}: {cause}", self.name))
    }

    /// Has it read its settings, once every component has declared its items. In flight, an optional
    /// one that names an item of a damaged process file is left out.
    pub fn configure(
        &self,
        (top, tick): (&Table, Duration),
        dictionary: &mut Dictionary,
        salvage: &mut Salvage,
        needs: &mut Needs,
    ) -> Result<()> {
        let Some((ty, read, _)) = self.functions else {
            return Ok(());
        };
        let (name, instance) = (&*self.name, self.instance);
        let mut setup = Setup {
            top,
            dictionary,
            tick,
            name,
            instance,
            salvage,
            needs,
        };
        let settings = read(&mut setup);
        let own = self.keys.iter().find_map(|key| top.get(key));
        let settings = match own.filter(|_| self.is_optional) {
            Some(own) => setup.excuse(settings, own)?,
            None => Some(settings?),
        };
        needs.settings.extend(settings.map(|it| (instance, ty, it)));
        Ok(())
    }

    /// Makes the component, unless it has no settings among `needs`.
    pub fn build(
        &self,
        needs: &Needs,
        dictionary: &Dictionary,
    ) -> Option<Result<Box<dyn AnyInstance>>> {
        let (.., settings) = needs.settings.iter().find(|it| it.0 == self.instance)?;
        Some(self.functions?.2(settings, self.instance, dictionary))
    }
}
