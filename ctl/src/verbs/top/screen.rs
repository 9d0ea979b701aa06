//! Draws `top`. The layout is made for 80 by 24, and grows with the terminal.

use flightd_components::dictionary::Value;
use flightd_ipc::Sample;
use ratatui::Frame;
use ratatui::layout::Constraint::{Fill, Length};
use ratatui::layout::{Layout, Rect};
use ratatui::style::{Color, Style, Stylize};
use ratatui::text::{Line, Span};
use ratatui::widgets::{Block, BorderType, Padding, Paragraph, Row, Table, Wrap};

use super::model::{Model, Tone};
use super::prompt::{HELP, Prompt};
use crate::age;
use crate::output::escaped;
use crate::verbs::status::components_with;

const MIN_SIZE: (u16, u16) = (72, 16);
const BARS: [char; 8] = ['▁', '▂', '▃', '▄', '▅', '▆', '▇', '█'];

fn style(tone: Tone) -> Style {
    Style::new().fg(match tone {
        Tone::Plain => Color::Reset,
        Tone::Own => Color::Cyan,
        Tone::Good => Color::Green,
        Tone::Warning => Color::Yellow,
        Tone::Bad => Color::Red,
    })
}

/// Escapes control characters. All text from a daemon or a dictionary must pass through here.
fn span(text: &str, tone: Tone) -> Span<'static> {
    Span::styled(escaped(text), style(tone))
}

fn tone_of(state: &str) -> Tone {
    match state {
        "up" | "enabled" | "nominal" | "attached" => Tone::Good,
        "unarmed" | "listening" | "-" => Tone::Plain,
        "armed" | "disabled" | "detected" => Tone::Warning,
        _ => Tone::Bad,
    }
}

fn state(state: &str) -> Span<'static> {
    span(state, tone_of(state))
}

/// Draws a box for `wanted` lines, and returns the room inside.
fn panel(frame: &mut Frame, area: Rect, title: &str, wanted: usize) -> Rect {
    let mut block = Block::bordered()
        .border_type(BorderType::Rounded)
        .border_style(Color::DarkGray)
        .padding(Padding::horizontal(1))
        .title(format!(" {title} ").reset().bold());
    let inside = block.inner(area);
    if let hidden @ 1.. = wanted.saturating_sub(inside.height.into()) {
        block = block.title_bottom(Line::from(format!(" {hidden} more ")).right_aligned());
    }
    frame.render_widget(block, area);
    inside
}

pub fn draw(frame: &mut Frame, model: &Model, prompt: &Prompt) {
    let area = frame.area();
    if area.width < MIN_SIZE.0 || area.height < MIN_SIZE.1 {
        let words = format!("top needs {} by {}. Ctrl-C quits.", MIN_SIZE.0, MIN_SIZE.1);
        return frame.render_widget(Paragraph::new(words).wrap(Wrap { trim: true }), area);
    }
    let (links, faults, shown) = (links(model), faults(model), model.shown());
    let (summary, hint) = (summary(model), hint(model, prompt, area.width));
    // The lists get a share of the height inside the borders, and the log gets the rest.
    let height =
        |lines: usize, share: u16| Length(lines.min(((area.height - 6) / share).into()) as u16 + 2);
    let [head, middle, products, log, help, line] = Layout::vertical([
        Length(summary.len() as u16),
        height(links.len().max(faults.len()), 4),
        height(shown.len(), 3),
        Fill(1),
        Length(hint.width().div_ceil(area.width.into()).clamp(1, 3) as u16),
        Length(1),
    ])
    .areas(area);
    frame.render_widget(Paragraph::new(summary), head);

    let [left, right] = Layout::horizontal([Fill(3), Fill(2)]).areas(middle);
    let inside = panel(frame, left, "Links", links.len());
    let widths = [Fill(1), Length(9), Length(7), Length(7), Length(6)];
    frame.render_widget(Table::new(links, widths), inside);
    let inside = panel(frame, right, "Faults and processes", faults.len());
    frame.render_widget(Table::new(faults, [Fill(1), Length(8)]), inside);

    let inside = panel(frame, products, "Data products", shown.len());
    let names: Vec<_> = shown.iter().map(|it| it.name.as_str()).collect();
    draw_products(frame, inside, model, &names);
    draw_log(frame, log, model);
    frame.render_widget(Paragraph::new(hint).wrap(Wrap { trim: true }), help);
    draw_prompt(frame, line, prompt);
}

fn summary(model: &Model) -> Vec<Line<'static>> {
    let label = |text: &'static str| text.dim();
    let uptime = model.number("system.uptime").map_or("-".into(), |seconds| {
        let seconds = seconds as u64;
        format!(
            "{}:{:02}:{:02}",
            seconds / 3600,
            seconds / 60 % 60,
            seconds % 60
        )
    });
    let arm = |protector: &str| {
        let state = model.words(&format!("{protector}.armed_state"));
        let left = model.number(&format!("{protector}.armed_state_timeout"));
        let left = left.filter(|left| *left > 0.0);
        let left = left.map_or(String::new(), |left| format!(" {left} s"));
        span(&format!("{state}{left}"), tone_of(&state))
    };
    let count = |product, tone| {
        let happened = model.number(product).is_some_and(|count| count > 0.0);
        span(
            &model.words(product),
            if happened { tone } else { Tone::Plain },
        )
    };
    let first = vec![
        " flightd ".reversed().bold(),
        label(" up "),
        uptime.into(),
        label("  transmitter "),
        state(&model.words("downlink.forwarding_state")),
        label("  links "),
        arm("protector"),
        label("  socket "),
        arm("onboard_protector"),
    ];
    let second = match model.heard.elapsed() {
        silence if silence >= age::OLD => {
            let words = format!(
                " Nothing heard for {} s: these values are old.",
                silence.as_secs()
            );
            vec![span(&words, Tone::Warning).bold()]
        }
        _ if model.words("storage.health") == "failing" => {
            vec![
                span(
                    " The disk is failing: changes and SDLS counters are not stored.",
                    Tone::Bad,
                )
                .bold(),
            ]
        }
        _ => vec![
            label(" commands "),
            count("router.command_receive_count", Tone::Plain),
            label("  failed "),
            count("router.command_failure_count", Tone::Warning),
            label("  bad packets "),
            count("depacketizer.rejected_packet_count", Tone::Warning),
            label("  faults "),
            count("fault_correction.fault_counter", Tone::Bad),
            label("  missed ticks "),
            count("system.missed_tick_count", Tone::Warning),
        ],
    };
    let files =
        super::transfers::line(model).map(|it| vec![label(" files "), span(&it, Tone::Plain)]);
    [first, second]
        .into_iter()
        .chain(files)
        .map(Line::from)
        .collect()
}

/// In at most six characters.
fn compact(number: Option<f64>) -> String {
    match number {
        None => "-".into(),
        Some(number @ ..1e4) => format!("{number:.0}"),
        Some(number @ ..1e6) => format!("{:.1}k", number / 1e3),
        Some(number @ ..1e9) => format!("{:.1}M", number / 1e6),
        Some(number) => format!("{:.1}G", number / 1e9),
    }
}

/// A heading, and then the links. Those that are down come first.
fn links(model: &Model) -> Vec<Row<'static>> {
    let right = |span: Span<'static>| Line::from(span).right_aligned();
    let row = |link: &str| {
        let rate = |way| compact(model.rate(&format!("{link}.{way}_byte_count"))).into();
        let lost = ["rx_error", "rx_drop", "tx_error", "tx_drop"].into_iter();
        let lost = lost.map(|what| model.number(&format!("{link}.{what}_count")));
        let lost: Option<f64> = lost.sum();
        let tone = if lost > Some(0.0) {
            Tone::Warning
        } else {
            Tone::Plain
        };
        Row::new([
            span(link, Tone::Plain).into(),
            state(&model.words(&format!("{link}.state"))).into(),
            right(rate("rx")),
            right(rate("tx")),
            right(span(&compact(lost), tone)),
        ])
    };
    let mut links = components_with(&model.dictionary, "rx_discarded_byte_count");
    links.sort_by_key(|link| model.words(&format!("{link}.state")) != "down");
    let heading = ["", "", "rx B/s", "tx B/s", "lost"].map(|it| right(it.dim()));
    let links = links.into_iter().map(row);
    [Row::new(heading)].into_iter().chain(links).collect()
}

/// The fault responses and the processes. Those that need attention come first.
fn faults(model: &Model) -> Vec<Row<'static>> {
    let table = model.sample("fault_correction.fault_response_statuses");
    let faults = table
        .and_then(Sample::value)
        .into_iter()
        .flat_map(Value::rows);
    let processes = components_with(&model.dictionary, "process_state").into_iter();
    let processes = processes.map(|it| (it, model.words(&format!("{it}.process_state"))));
    let mut rows: Vec<_> = faults
        .map(|(it, state)| (it, state.into()))
        .chain(processes)
        .collect();
    rows.sort_by_key(|(_, state)| tone_of(state) == Tone::Good);
    let row = |(name, words): (&str, String)| Row::new([span(name, Tone::Plain), state(&words)]);
    rows.into_iter().map(row).collect()
}

fn draw_products(frame: &mut Frame, area: Rect, model: &Model, names: &[&str]) {
    let names = names.iter().take(area.height.into());
    let widest = names.clone().map(|name| name.len()).max().unwrap_or(0);
    let name_width = widest.min(usize::from(area.width) / 2);
    let lines = names.map(|name| {
        let mut value = escaped(&model.words(name));
        // All the digits of an f64 would break the column. Five decimals of a degree are a metre.
        if let Some(number) = model
            .number(name)
            .filter(|it| it.abs() >= 1.0 && it.fract() != 0.0 && value.len() > 15)
        {
            value = value.replacen(&number.to_string(), &format!("{number:.5}"), 1);
        }
        let mut line = Line::from(format!(
            "{:name_width$.name_width$} {value:>15}  ",
            escaped(name)
        ));
        if let Some(old) = age::words(model.age(name)) {
            line.push_span(span(&format!("{old}  "), Tone::Warning));
        }
        let room = usize::from(area.width).saturating_sub(line.width());
        line.push_span(plot(&model.past(name, room)).cyan());
        line
    });
    frame.render_widget(Paragraph::new(lines.collect::<Vec<_>>()), area);
}

/// A bar for each value, from the least to the greatest. What is not finite leaves a gap.
fn plot(values: &[f64]) -> String {
    let finite = values.iter().copied().filter(|value| value.is_finite());
    let least = finite.clone().fold(f64::INFINITY, f64::min);
    let spread = finite.fold(least, f64::max) - least;
    let bar = |value: &f64| {
        // Without any spread this is NaN, which casts to the lowest bar.
        let level = ((value - least) / spread * 7.0).round() as usize;
        *BARS
            .get(level)
            .filter(|_| value.is_finite())
            .unwrap_or(&' ')
    };
    values.iter().map(bar).collect()
}

fn draw_log(frame: &mut Frame, area: Rect, model: &Model) {
    let title = match model.scrolled {
        0 => "Events".into(),
        newer => format!("Events ({newer} newer: PgDn)"),
    };
    let area = panel(frame, area, &title, 0);
    let entries = model
        .log
        .iter()
        .skip(model.scrolled)
        .take(area.height.into());
    let lines = entries.rev().map(|entry| {
        let time = format!("{} ", entry.time).dim();
        Line::from(vec![time, span(&entry.text, entry.tone)])
    });
    frame.render_widget(Paragraph::new(lines.collect::<Vec<_>>()), area);
}

fn hint(model: &Model, prompt: &Prompt, width: u16) -> Span<'static> {
    match (
        &prompt.complaint,
        prompt.hint(&model.dictionary),
        &model.outcome,
    ) {
        (Some(complaint), ..) => span(complaint, Tone::Bad),
        // On one line, or the boxes would jump while one types.
        (_, Some(hint), _) => String::from_iter(escaped(&hint).chars().take(width.into())).dim(),
        _ if model.waiting => span("waiting for the outcome", Tone::Own),
        (.., Some((tone, outcome))) => span(outcome, *tone),
        _ => HELP.dim(),
    }
}

fn draw_prompt(frame: &mut Frame, area: Rect, prompt: &Prompt) {
    let line = Line::from(vec!["> ".cyan().bold(), prompt.line().into()]);
    let cursor = 2 + Span::from(&prompt.before).width() as u16;
    let hidden = (cursor + 1).saturating_sub(area.width);
    frame.render_widget(Paragraph::new(line).scroll((0, hidden)), area);
    frame.set_cursor_position((area.x + cursor - hidden, area.y));
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_plot_spans_its_values_whatever_they_are() {
        assert_eq!(super::plot(&[-7.0, -4.0, f64::NAN, 0.0]), "▁▄ █");
        assert_eq!(super::plot(&[3.0, 3.0, f64::INFINITY]), "▁▁ ");
    }
}
