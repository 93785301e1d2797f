//! A node as it is drawn: its symbol, its text and its size.

use advm_model::native::{Node, NodeKind, Parameter};

use super::{
    geometry::Size,
    symbols::{Symbol, TIP},
    text::{Block, LARGE, SMALL},
};

const TEXT_WIDTH: f64 = 180.0;
pub(super) const ASIDE_GAP: f64 = 6.0;

#[derive(Default)]
pub(super) struct Shape<'a> {
    pub name: &'a str,
    pub tooltip: &'a str,
    pub symbol: Symbol,
    pub text: Block,
    /// Of the symbol alone.
    pub size: Size,
    pub pin_room: f64,
    pub heat: Option<f64>,
    pub lane: Option<usize>,
    pub group: Option<usize>,
}

/// A tint from 0 to 1, and the caption that explains it.
#[derive(Clone, Debug)]
pub(super) struct Heat {
    pub level: f64,
    pub caption: String,
}

impl<'a> Shape<'a> {
    pub fn parameter(parameter: &'a Parameter) -> Self {
        let type_name = parameter.type_name.as_ref().map(|name| format!(": {name}"));
        let count = if parameter.many {
            " [*]"
        } else if parameter.optional {
            " [0..1]"
        } else {
            ""
        };
        let words = format!("{}{}{count}", parameter.key(), type_name.unwrap_or_default());
        Self::new(
            &parameter.name.text,
            parameter.key(),
            Symbol::Object,
            Block::of(&words, LARGE, TEXT_WIDTH),
        )
    }

    pub fn node(node: &'a Node, has_pins: bool, heat: Option<&Heat>) -> Self {
        let label = node.label.as_deref().filter(|label| !label.trim().is_empty());
        let (symbol, detail) = describe(&node.kind, has_pins || heat.is_some());
        let symbol =
            if symbol == Symbol::Diamond && label.is_some() { Symbol::Question } else { symbol };
        let title = match &node.kind {
            NodeKind::Choice { question } if !question.trim().is_empty() => {
                label.unwrap_or(question)
            }
            NodeKind::Accept { signal } | NodeKind::Send { signal } => label.unwrap_or(signal),
            _ if symbol.has_text_aside() || symbol == Symbol::Diamond => label.unwrap_or_default(),
            _ => label.unwrap_or(&node.name.text),
        };
        let detail = if repeats(title, &detail) { "" } else { &detail };
        let title_size = if symbol.has_text_aside() { SMALL } else { LARGE };
        let text = Block::of(&stereotypes(node), SMALL, TEXT_WIDTH)
            .and(title, title_size, TEXT_WIDTH)
            .and(detail, SMALL, TEXT_WIDTH)
            .and(heat.map_or("", |heat| &heat.caption), SMALL, TEXT_WIDTH);
        let shape = Self::new(&node.name.text, title, symbol, text);
        Self { heat: heat.map(|heat| heat.level), ..shape }
    }

    /// The space that the shape needs, including its pins and any text beside it. The symbol is
    /// centred in that space.
    pub fn room(&self) -> Size {
        let aside = Some(self.text.size())
            .filter(|_| self.symbol.has_text_aside() && !self.text.is_empty());
        let aside = aside.map_or(Size::default(), |it| Size::new(it.width + ASIDE_GAP, it.height));
        let height = (self.size.height + 2.0 * self.pin_room).max(aside.height);
        Size::new(self.size.width + 2.0 * aside.width, height)
    }

    fn new(name: &'a str, tooltip: &'a str, symbol: Symbol, text: Block) -> Self {
        let Size { width, height } = text.size();
        let size = match symbol {
            Symbol::Initial => Size::new(18.0, 18.0),
            Symbol::Final | Symbol::FlowFinal => Size::new(22.0, 22.0),
            Symbol::Diamond => Size::new(28.0, 28.0),
            Symbol::Hourglass => Size::new(20.0, 28.0),
            Symbol::Bar => Size::new(70.0, 6.0),
            Symbol::Bend => Size::default(),
            Symbol::Object => Size::new(width + 20.0, height + 12.0),
            Symbol::Question => Size::new(width + 2.0 * TIP + 12.0, height + 14.0),
            Symbol::Action => Size::new(width.max(40.0) + 26.0, height + 18.0),
            Symbol::Call | Symbol::Send | Symbol::Accept => Size::new(width + 48.0, height + 18.0),
        };
        Self { name, tooltip, symbol, text, size, ..Self::default() }
    }
}

/// A node's symbol, and a line about what it does. A wait needs a box for pins or a caption.
fn describe(kind: &NodeKind, needs_box: bool) -> (Symbol, String) {
    let timer = if needs_box { Symbol::Action } else { Symbol::Hourglass };
    match kind {
        NodeKind::Initial => (Symbol::Initial, String::new()),
        NodeKind::Final => (Symbol::Final, String::new()),
        NodeKind::FlowFinal => (Symbol::FlowFinal, String::new()),
        NodeKind::Decision | NodeKind::Merge => (Symbol::Diamond, String::new()),
        NodeKind::Choice { .. } => (Symbol::Question, String::new()),
        NodeKind::Join { specification: Some(it) } => (Symbol::Bar, format!("{{joinSpec = {it}}}")),
        NodeKind::Fork | NodeKind::Join { .. } => (Symbol::Bar, String::new()),
        NodeKind::Wait(period) => (timer, format!("wait {period}")),
        NodeKind::WaitFor(length) => (timer, format!("wait {length}")),
        NodeKind::WaitUntil(time) => (timer, format!("wait until {time}")),
        NodeKind::Accept { .. } => (Symbol::Accept, String::new()),
        NodeKind::Send { .. } => (Symbol::Send, String::new()),
        NodeKind::Buffer | NodeKind::DataStore => (Symbol::Object, String::new()),
        NodeKind::Call { activity, .. } => (Symbol::Call, format!(": {activity}")),
        _ => (Symbol::Action, String::new()),
    }
}

fn stereotypes(node: &Node) -> String {
    let each = if node.concurrency > 1 { "parallel" } else { "iterative" };
    let all = [
        matches!(node.kind, NodeKind::Buffer).then_some("centralBuffer"),
        matches!(node.kind, NodeKind::DataStore).then_some("datastore"),
        matches!(node.kind, NodeKind::Http { .. }).then_some("http"),
        node.each.as_ref().map(|_| each),
        node.kind.launch().asynchronous.then_some("async"),
    ];
    all.into_iter().flatten().map(|name| format!("«{name}» ")).collect()
}

/// Whether `detail` only repeats `title`, as a name repeats the label that it was made from.
fn repeats(title: &str, detail: &str) -> bool {
    let letters = |text: &str| text.replace(|c: char| !c.is_alphanumeric(), "").to_lowercase();
    letters(title) == letters(detail)
}
