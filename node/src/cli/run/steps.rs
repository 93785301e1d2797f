//! The live view of a run: a line for each step, indented by its depth in the call tree.

use std::time::Instant;

use advm_runtime::{Event, EventKind, Status, Values};
use anstyle::{AnsiColor, Style};

use crate::cli::output::{brief, harmless, styled_note};

/// Nobody reads faster. After a burst, steps beyond this rate are counted and not shown.
const LINES_PER_SECOND: f64 = 20.0;
const BURST: f64 = 2000.0;
const MAX_INDENT: usize = 20;
const MAX_TEXT: usize = 120;

const DIM: Style = Style::new().dimmed();
const BOLD: Style = Style::new().bold();
const GREEN: Style = AnsiColor::Green.on_default();
const YELLOW: Style = AnsiColor::Yellow.on_default();
const RED: Style = AnsiColor::Red.on_default();

pub(super) struct Steps {
    allowance: f64,
    refilled: Instant,
    skipped: u64,
    /// The lines that wait for a question to be answered.
    held_back: Option<Vec<String>>,
}

impl Steps {
    pub fn new() -> Self {
        Self { allowance: BURST, refilled: Instant::now(), skipped: 0, held_back: None }
    }

    pub fn show(&mut self, event: &Event) {
        let says_nothing =
            matches!(&event.kind, EventKind::ActionFinished { outputs, .. } if outputs.is_empty());
        let is_detail = matches!(
            event.kind,
            EventKind::TokenMoved { .. }
                | EventKind::ChoiceOffered { .. }
                | EventKind::SignalSent { .. }
        );
        if says_nothing || is_detail {
            return;
        }
        let elapsed = std::mem::replace(&mut self.refilled, Instant::now()).elapsed();
        self.allowance = BURST.min(self.allowance + elapsed.as_secs_f64() * LINES_PER_SECOND);
        let backlog = self.held_back.as_ref().map_or(0, Vec::len);
        if self.allowance < 1.0 || backlog as f64 >= BURST {
            self.skipped += 1;
        } else if let Some(line) = line(event) {
            self.allowance -= 1.0;
            self.account_for_skipped();
            self.print(line);
        }
    }

    pub fn remark(&mut self, text: &str) {
        self.print(format!("{DIM}{}{DIM:#}", harmless(text)));
    }

    pub fn pause(&mut self) {
        self.held_back.get_or_insert_default();
    }

    pub fn resume(&mut self) {
        for line in self.held_back.take().unwrap_or_default() {
            styled_note(line);
        }
    }

    pub fn finish(mut self) {
        self.resume();
        self.account_for_skipped();
    }

    fn account_for_skipped(&mut self) {
        let skipped = std::mem::take(&mut self.skipped);
        if skipped > 0 {
            self.remark(&format!("… {skipped} lines not shown"));
        }
    }

    fn print(&mut self, line: String) {
        match &mut self.held_back {
            Some(lines) => lines.push(line),
            None => styled_note(line),
        }
    }
}

fn line(event: &Event) -> Option<String> {
    let activity = harmless(&event.activity);
    let text = match &event.kind {
        EventKind::Started { inputs, .. } => format!("{BOLD}{activity}{BOLD:#}{}", values(inputs)),
        EventKind::ActionStarted { action, label, inputs, .. } => {
            let label = label
                .as_ref()
                .map(|label| format!(" ({})", brief(label, MAX_TEXT)))
                .unwrap_or_default();
            format!("  {GREEN}▶{GREEN:#} {}{label}{}", harmless(action), values(inputs))
        }
        EventKind::ActionFinished { action, outputs, .. } => {
            format!("  {DIM}✓ {}{DIM:#}{}", harmless(action), values(outputs))
        }
        EventKind::ChoiceMade { choice, answer, .. } => {
            format!("  {YELLOW}◆{YELLOW:#} {}: {}", harmless(choice), brief(answer, MAX_TEXT))
        }
        EventKind::ExpansionStarted { action, elements, .. } => {
            format!("  {DIM}{}: for each of {elements}{DIM:#}", harmless(action))
        }
        EventKind::ActionFailed { action, fault, caught: true, .. } => {
            let action = harmless(action);
            format!("  {RED}✗{RED:#} {action}, caught: {}", brief(&fault.message, 2 * MAX_TEXT))
        }
        EventKind::ActionCancelled { action, .. } => {
            format!("  {DIM}⊘ {} cancelled{DIM:#}", harmless(action))
        }
        EventKind::RegionInterrupted { region, by, .. } => {
            format!("  {YELLOW}↯{YELLOW:#} {} interrupts {}", harmless(by), harmless(region))
        }
        EventKind::VariablesSet { values: set, .. } => {
            format!("  {DIM}= vars{DIM:#}{}", values(set))
        }
        EventKind::SignalReceived { signal, values: payload, .. } => {
            format!("  {YELLOW}✉{YELLOW:#} {}{}", brief(signal, MAX_TEXT), values(payload))
        }
        EventKind::AttemptFailed { fault, retry_in: Some(pause), .. } => {
            format!(
                "  {YELLOW}↻ {}; next attempt in {pause:?}{YELLOW:#}",
                brief(&fault.message, 2 * MAX_TEXT)
            )
        }
        // The command itself prints the root's status, as its last line.
        EventKind::StatusChanged { status, .. } if event.depth > 0 => {
            let style = if matches!(status, Status::Failed | Status::Stuck) { RED } else { DIM };
            format!("{style}{activity} {status}{style:#}")
        }
        _ => return None,
    };
    Some(format!("{}{text}", "    ".repeat(event.depth.min(MAX_INDENT))))
}

fn values(values: &Values) -> String {
    if values.is_empty() {
        String::new()
    } else {
        format!(" {DIM}{}{DIM:#}", brief(&values.to_string(), MAX_TEXT))
    }
}
