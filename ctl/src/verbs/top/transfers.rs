//! The line of `top` for file transfers.

use flightd_components::dictionary::Value;
use flightd_ipc::Sample;
use indicatif::DecimalBytes;

use super::model::Model;

/// The most names that are remembered. The craft has fewer transfers.
const MAX_NAMES: usize = 128;
const BAR: usize = 12;

/// The names of transfers, each with its number. Only events carry them.
#[derive(Default)]
pub struct Names(Vec<(f64, String)>);

impl Names {
    pub fn take(&mut self, event: &Sample) {
        if !event.name().starts_with("files.") {
            return;
        }
        let field = |name| event.values().find(|it| it.0.name == name).map(|it| it.1);
        if let (Some(number), Some(Value::Text(name))) =
            (field("transfer").and_then(Value::to_f64), field("name"))
        {
            self.0.insert(0, (number, name.into()));
            self.0.truncate(MAX_NAMES);
        }
    }
}

/// `None` while the craft has nothing to transfer.
pub fn line(model: &Model) -> Option<String> {
    let number = |product| model.number(&format!("files.{product}"));
    let [sending, receiving, unsent] =
        [number("sending")?, number("receiving")?, number("unsent")?];
    let counts = format!("down {sending}  up {receiving}  unsent {unsent}");
    let Some(transfer) = number("transfer").filter(|it| *it > 0.0) else {
        return (unsent > 0.0).then_some(counts);
    };
    let (done, size) = (number("progress")?, number("size")?);
    let share = if size > 0.0 {
        (done / size).min(1.0)
    } else {
        0.0
    };
    let bar = "█".repeat((share * BAR as f64) as usize);
    let name = model.transfers.0.iter().find(|it| it.0 == transfer);
    let (name, size) = (name.map_or("", |it| &it.1), DecimalBytes(size as u64));
    let percent = (100.0 * share).floor();
    Some(format!(
        "{counts}  {bar:░<BAR$} {percent} % of {size}  #{transfer} {name}"
    ))
}
