//! How a component reads its settings, and declares what it needs.

use alloc::format;
use alloc::string::String;
use alloc::sync::Arc;
use alloc::vec::Vec;
use core::any::{Any, TypeId};
use core::time::Duration;

use super::io::{Handle, Input, Resources, Stream};
use super::salvage::Salvage;
use super::source::{Error, Result};
use super::table::{Table, Value};
use crate::dictionary::{Argument, Dictionary, Interface, Item, Kind};
use crate::ids::{is_arm, source};
use crate::{Command, CommandId, Component, Data};

const MAX_ARGUMENTS: usize = 255;
/// The most files and devices, of all components together.
const MAX_STREAMS: usize = 64;

/// A component that is built from the configuration.
pub trait Configure: Component + 'static {
    /// What it reads from the configuration.
    type Settings: Send + Sync + 'static;

    /// Its items. Only a component whose items depend on the configuration replaces this.
    #[doc(hidden)]
    fn interface(_top: &Table) -> Result<Interface> {
        Ok(Interface::of::<Self>())
    }

    /// Reads and checks its settings. `--check` and flightctl go no further, so it opens nothing.
    fn configure(setup: &mut Setup) -> Result<Self::Settings>;

    /// Makes the component, and sizes its buffers.
    fn build(settings: &Self::Settings, dictionary: &Dictionary) -> Result<Self>;
}

/// What the components of a configuration have read and declared.
#[derive(Clone, Debug, Default)]
pub struct Needs {
    /// For the daemon's I/O.
    pub resources: Resources,
    /// For each of its streams, the start of an error that names the file, line and key.
    pub stream_origins: Vec<Error>,
    /// The id of each watched data product, with the instance that watches it.
    pub watches: Vec<(u16, u8)>,
    /// The same for the data products that are observed.
    pub observations: Vec<(u16, u8)>,
    /// Each instance with a protected command that it may send.
    pub grants: Vec<(u8, CommandId)>,
    /// Each instance with a command that its settings have it send.
    pub commands: Vec<(u8, Command)>,
    /// What is legal, but probably not meant.
    pub warnings: Vec<String>,
    /// The instance, the type and the settings of each component.
    pub(super) settings: Vec<(u8, TypeId, Arc<dyn Any + Send + Sync>)>,
}

impl Needs {
    /// The settings of the first component of the type `C`.
    pub fn settings<C: Configure>(&self) -> Result<Arc<C::Settings>> {
        let found = self.settings.iter().find(|it| it.1 == TypeId::of::<C>());
        let settings = found.and_then(|it| it.2.clone().downcast().ok());
        settings.ok_or_else(|| Error::new("a component is not configured"))
    }

    /// Replaces those settings.
    pub(crate) fn revise<C: Configure>(&mut self, settings: Arc<C::Settings>) {
        if let Some(found) = (self.settings.iter_mut()).find(|it| it.1 == TypeId::of::<C>()) {
            found.2 = settings;
        }
    }
}

/// A data product that a component watches.
#[derive(Clone, Debug)]
pub struct Watch(Item);

impl Watch {
    /// Its new value, if `input` brings one.
    pub fn value<T: Data>(&self, input: Input) -> Option<T> {
        T::take(&mut self.fields(input)?)
    }

    /// Its first field as a number, whatever the type of number, if `input` brings a new value that is one.
    pub fn number(&self, input: Input) -> Option<f64> {
        let number = self.0.values(self.fields(input)?).next()?.1.to_f64();
        number.filter(|it| !it.is_nan())
    }

    /// Whether `input` says that it has no value any more.
    pub fn is_missing(&self, input: Input) -> bool {
        self.fields(input).is_some_and(|it| self.0.is_missing(it))
    }

    fn fields<'a>(&self, input: Input<'a>) -> Option<&'a [u8]> {
        match input {
            Input::Product(id, fields) if id == self.0.id => Some(fields),
            _ => None,
        }
    }
}

/// Gives a component its table, and takes its declarations: watched values, commands, files and ports.
pub struct Setup<'a, 's> {
    /// The top of the file. A component reads only the keys of its row.
    #[doc(hidden)]
    pub top: &'s Table<'a>,
    /// With the items of all components.
    #[doc(hidden)]
    pub dictionary: &'s mut Dictionary,
    /// The time from one tick to the next.
    pub tick: Duration,
    pub(crate) name: &'s str,
    pub(crate) instance: u8,
    pub(crate) salvage: &'s mut Salvage,
    pub(crate) needs: &'s mut Needs,
}

impl<'a> Setup<'a, '_> {
    /// The table that has the component's name, with none but these `keys`.
    pub fn table(&self, keys: &[&str]) -> Result<Table<'a>> {
        self.top.section(self.name, keys)
    }

    /// Watches the data product whose name is in `name`. Each new value comes as an [`Input::Product`].
    pub fn watch(&mut self, name: &Value) -> Result<Watch> {
        let item = name.item(Kind::Product, self.dictionary)?;
        Ok(self.watch_item(item.clone()))
    }

    pub(crate) fn watch_item(&mut self, item: Item) -> Watch {
        let (watches, watch) = (&mut self.needs.watches, (item.id, self.instance));
        if let Err(index) = watches.binary_search(&watch) {
            watches.insert(index, watch);
        }
        Watch(item)
    }

    /// Has each new value of the data product with this id delivered at once, so that no full queue
    /// can lose one. The component must emit nothing when it takes such an input.
    pub(crate) fn observe(&mut self, product: u16) {
        let (all, new) = (&mut self.needs.observations, (product, self.instance));
        if let Err(index) = all.binary_search(&new) {
            all.insert(index, new);
        }
    }

    /// As [`watch`](Self::watch), for a data product whose first field must be a number.
    pub fn watch_number(&mut self, name: &Value) -> Result<Watch> {
        let watch = self.watch(name)?;
        match watch.0.fields.first() {
            Some(field) if field.ty.is_number() => Ok(watch),
            _ => Err(name.error(format!("{} is not a number", watch.0.name))),
        }
    }

    /// The command that `value` spells out as `{ command = "NAME", args = [...] }`, for the component to send.
    pub fn command(&mut self, value: &Value) -> Result<Command> {
        let table = value.table(&["command", "args"])?;
        let command = self.read_command(&table, source::COMPONENT)?;
        let item = self.dictionary.item(Kind::Command, command.id.0);
        match item.filter(|it| it.is_protected()) {
            Some(Item { name, .. })
                if !self.needs.grants.contains(&(self.instance, command.id)) =>
            {
                let own = self.name;
                let cause = format!(
                    "{name} is protected (write grants.{own} = [{name:?}] under [protector])"
                );
                Err(table.error_at("command", cause))
            }
            _ => {
                self.needs.commands.push((self.instance, command));
                Ok(command)
            }
        }
    }

    /// Declares the file at `path`, to be read or replaced as a whole.
    pub fn file(&mut self, path: &Value) -> Result<Handle> {
        self.stream(path, Stream::File(path.path()?))
    }

    /// Declares the serial port at `path`, with eight data bits, no parity and one stop bit.
    pub fn serial(&mut self, path: &Value, baud: u32) -> Result<Handle> {
        self.stream(path, Stream::Serial(path.path()?, baud))
    }

    pub(crate) fn stream(&mut self, path: &Value, stream: Stream) -> Result<Handle> {
        let streams = &mut self.needs.resources.streams;
        if streams.len() == MAX_STREAMS {
            return Err(path.error(format!(
                "the components may have {MAX_STREAMS} files and devices at most"
            )));
        }
        streams.push(stream);
        self.needs.stream_origins.push(path.error(""));
        Ok(Handle(streams.len() as u8 - 1))
    }

    /// An item that every daemon has.
    pub(crate) fn built_in(&self, kind: Kind, name: &str) -> Result<&Item> {
        self.dictionary.find(kind, name).map_err(Error::new)
    }

    /// What came of reading `value`, or `None` if a damaged process file is to blame for an error.
    pub(crate) fn excuse<T>(&mut self, result: Result<T>, value: &Value) -> Result<Option<T>> {
        self.salvage.excuse(result, value, self.dictionary)
    }

    /// The command that a table's keys `command` and `args` spell out.
    pub(crate) fn read_command(&self, table: &Table, source_id: u16) -> Result<Command> {
        let dictionary = &*self.dictionary;
        let item = table.require("command")?.item(Kind::Command, dictionary)?;
        if is_arm(CommandId(item.id)) {
            return Err(table.error_at(
                "command",
                "a command in the configuration needs no arm, and cannot give one (remove this command)",
            ));
        }
        let written = match table.get("args") {
            Some(args) if args.is_table() => args
                .entries()?
                .into_iter()
                .map(|(name, value)| (Some(name), value))
                .collect(),
            _ => table
                .list("args", MAX_ARGUMENTS)?
                .into_iter()
                .map(|value| (None, value))
                .collect::<Vec<_>>(),
        };
        let texts = written
            .iter()
            .map(|(_, value)| value.argument())
            .collect::<Result<Vec<_>>>()?;
        let arguments: Vec<_> = written
            .iter()
            .zip(&texts)
            .map(|((name, _), value)| Argument { name: *name, value })
            .collect();
        let arguments = dictionary
            .encode(item, &arguments)
            .map_err(|cause| table.error_at("args", cause))?;
        Ok(Command {
            source_id,
            id: CommandId(item.id),
            arguments,
        })
    }
}
