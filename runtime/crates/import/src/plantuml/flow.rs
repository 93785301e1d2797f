//! Draws statements, keeping the open tests, loops and forks on a stack.

use std::{collections::HashMap, mem};

use advm_model::{
    diagnostic::{Findings, Span},
    native::one_line,
};

use super::{
    draft::{Draft, Tail},
    scan::scan,
    source::{Diagram, Line, ReadError},
    statement::{Form, Statement, Step},
};
use crate::{
    drawing::{Drawing, ShapeId, ShapeKind},
    phrases,
    quoting::brief,
    warnings::report_remarks,
};

const MAX_DEPTH: usize = 200;

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    If,
    Switch,
    While,
    Repeat,
    Fork,
    Split,
}

struct Block {
    kind: Kind,
    span: Span,
    /// Where its branches begin, or its loop goes back to.
    head: ShapeId,
    /// The first arrow that is drawn inside it.
    first_arrow: usize,
    /// The tails of its finished branches, or of its `break`s.
    finished: Vec<Tail>,
    /// Whether an `if` has had its `else`, or a `switch` a `case`.
    has_branch: bool,
    backward: Option<(Step, Span)>,
}

/// Where the texts stand that a model has no place for.
#[derive(Default)]
struct Remarks {
    notes: Vec<Span>,
    group_titles: Vec<Span>,
    arrow_labels: Vec<Span>,
}

struct Builder<'a> {
    draft: Draft,
    blocks: Vec<Block>,
    lane_titles: HashMap<String, String>,
    remarks: Remarks,
    findings: &'a mut Findings,
}

pub(super) fn draw(
    diagram: &Diagram,
    lines: &[Line],
    findings: &mut Findings,
) -> Result<Vec<Drawing>, ReadError> {
    let mut draft = Draft::default();
    draft.drawing.title = diagram.name.clone();
    draft.drawing.span = diagram.span;
    let whole = |code, message: &str, help| ReadError {
        code,
        span: diagram.span,
        message: message.into(),
        help,
    };
    let statements = scan(lines, findings)?;
    if !diagram.is_closed {
        return Err(whole(
            "syntax",
            "no `@enduml` ends this diagram",
            "add it, if the file is whole",
        ));
    }
    let mut builder = Builder {
        draft,
        blocks: Vec::new(),
        lane_titles: HashMap::new(),
        remarks: Remarks::default(),
        findings,
    };
    for (statement, span) in statements {
        builder.draft.span = span;
        builder.statement(statement)?;
    }
    let drawings = builder.finish()?;
    let mut shapes = drawings.iter().flat_map(|drawing| &drawing.shapes);
    if shapes.all(|shape| matches!(shape.kind, ShapeKind::Initial | ShapeKind::FlowFinal)) {
        return Err(whole("no_activity", "this diagram has no steps", "write one `:like this;`"));
    }
    Ok(drawings)
}

impl Builder<'_> {
    fn statement(&mut self, statement: Statement) -> Result<(), ReadError> {
        use Statement::*;
        self.draft.is_nested = !self.blocks.is_empty();
        match statement {
            Start if self.draft.tails.is_empty() => {
                let start = self.draft.begin();
                self.draft.follow(start, "");
            }
            Start => self.guess(
                "an arrow leads into this `start`, so the flow goes on through it",
                "put `stop` before it to begin another flow",
            ),
            Stop => self.draft.end_at(ShapeKind::Final),
            End => self.draft.end_at(ShapeKind::FlowFinal),
            Detach => self.draft.end_tails(),
            Step(step) => self.step(step),
            Arrow { label, is_hidden } => self.arrow(label, is_hidden),
            If { question, answer } => self.open(Kind::If, &question, &answer)?,
            ElseIf { before, question, answer } => self.else_if(&before, &question, &answer)?,
            Else(label) => self.otherwise(&label)?,
            EndIf => self.close(&[Kind::If], "", "")?,
            Switch(question) => self.open(Kind::Switch, &question, "")?,
            Case(label) => self.next_branch(&[Kind::Switch], &label)?,
            EndSwitch => self.close(&[Kind::Switch], "", "")?,
            While { question, answer } => self.open(Kind::While, &question, &answer)?,
            EndWhile(label) => self.close(&[Kind::While], "", &label)?,
            Repeat => self.open(Kind::Repeat, "", "")?,
            RepeatWhile { question, again, leave } => {
                self.repeat_while(&question, &again, &leave)?
            }
            Backward(step) => {
                let span = self.draft.span;
                if self.innermost_loop("backward")?.backward.replace((step, span)).is_some() {
                    return Err(self.error("this loop has a `backward` step already".into()));
                }
            }
            Break => self.leave_loop(),
            Fork { is_split } => {
                self.open(if is_split { Kind::Split } else { Kind::Fork }, "", "")?
            }
            ForkAgain => self.next_branch(&[Kind::Fork, Kind::Split], "")?,
            EndFork(specification) => self.close(&[Kind::Fork, Kind::Split], &specification, "")?,
            EndMerge => {
                let block = self.take(&[Kind::Fork, Kind::Split])?;
                self.draft.tails.extend(block.finished);
            }
            Lane { name, title } => {
                let known = self.lane_titles.entry(name.clone()).or_insert(name);
                if !title.is_empty() {
                    *known = title;
                }
                self.draft.swimlane = Some(brief(known));
            }
            Group { .. } if self.draft.groups.len() == MAX_DEPTH => return Err(self.too_deep()),
            Group { title, is_partition } => {
                let is_lane = is_partition && self.draft.swimlane.is_none();
                self.remarks.group_titles.extend((!is_lane).then_some(self.draft.span));
                self.draft.groups.push((brief(&title), is_partition));
            }
            EndGroup => drop(self.draft.groups.pop()),
            Connector(name) => {
                let connector = self.draft.visit_connector(&name);
                self.draft.follow(connector, "");
            }
            Goto(name) => drop(self.draft.visit_connector(&name)),
            Title(title) => self.draft.drawing.title = one_line(&title),
            Note => self.remarks.notes.push(self.draft.span),
        }
        Ok(())
    }

    fn step(&mut self, Step { text, spelling, pictures, form }: Step) {
        let kind = match form {
            Form::Plain => ShapeKind::STEP,
            Form::Accept => ShapeKind::Accept(spelling.clone()),
            Form::Send => ShapeKind::Send(spelling.clone()),
            Form::Timer => phrases::time_event(&text, self.draft.span, self.findings),
            Form::Object => ShapeKind::Object(None),
        };
        let id = self.draft.append(&text, kind);
        let shape = &mut self.draft.drawing.shapes[id];
        shape.spelling = (spelling != text).then_some(spelling);
        shape.work.variant = pictures;
    }

    fn arrow(&mut self, label: String, is_hidden: bool) {
        let shapes = &self.draft.drawing.shapes;
        let begins_split = |tail: &Tail| {
            self.blocks
                .last()
                .is_some_and(|block| block.kind == Kind::Split && block.head == tail.from)
        };
        let is_open = |tail: &Tail| {
            tail.label.is_empty()
                && (shapes[tail.from].kind == ShapeKind::Decision || begins_split(tail))
        };
        // The way out of a block that has just ended is the last tail.
        if is_hidden && !self.draft.tails.iter().any(begins_split) {
            self.draft.tails.clear();
        } else if let Some(tail) = self.draft.tails.last_mut().filter(|tail| is_open(tail)) {
            tail.label = label;
        } else if !label.is_empty() {
            self.remarks.arrow_labels.push(self.draft.span);
        }
    }

    fn open(&mut self, kind: Kind, title: &str, label: &str) -> Result<(), ReadError> {
        if self.blocks.len() == MAX_DEPTH {
            return Err(self.too_deep());
        }
        let shape = match kind {
            Kind::If | Kind::Switch | Kind::While => ShapeKind::Decision,
            Kind::Repeat => ShapeKind::Junction,
            Kind::Fork | Kind::Split => ShapeKind::Fork,
        };
        let head = self.draft.append(title, shape);
        self.draft.follow_true_branch(head, label);
        let span = self.draft.span;
        self.blocks.push(Block {
            kind,
            span,
            head,
            first_arrow: self.draft.drawing.arrows.len(),
            finished: Vec::new(),
            has_branch: false,
            backward: None,
        });
        Ok(())
    }

    fn next_branch(&mut self, kinds: &[Kind], label: &str) -> Result<(), ReadError> {
        let mut block = self.take(kinds)?;
        match block.kind {
            Kind::Switch if !block.has_branch => {
                self.draft.tails.retain(|tail| tail.from != block.head)
            }
            Kind::Fork | Kind::Split => self.draft.merge_tails(),
            _ => {}
        }
        block.finished.append(&mut self.draft.tails);
        block.has_branch = true;
        self.draft.follow(block.head, label);
        self.blocks.push(block);
        Ok(())
    }

    fn otherwise(&mut self, label: &str) -> Result<(), ReadError> {
        if self.blocks.last().is_some_and(|block| block.kind == Kind::If && block.has_branch) {
            self.guess(
                "this `if` has had its `else`, so this one is a further branch",
                "use `switch` and `case`",
            );
        }
        self.next_branch(&[Kind::If], label)
    }

    /// An `elseif` that repeats the question only adds an answer to the same decision.
    fn else_if(&mut self, before: &str, question: &str, answer: &str) -> Result<(), ReadError> {
        self.next_branch(&[Kind::If], before)?;
        let mut block = self.take(&[Kind::If])?;
        let is_same = self.draft.drawing.shapes[block.head].title == question;
        if !(is_same
            && before.is_empty()
            && !answer.is_empty()
            && phrases::opposite(answer).is_none())
        {
            block.head = self.draft.append(question, ShapeKind::Decision);
        }
        self.draft.follow_true_branch(block.head, answer);
        self.blocks.push(Block { has_branch: false, ..block });
        Ok(())
    }

    fn repeat_while(&mut self, question: &str, again: &str, leave: &str) -> Result<(), ReadError> {
        let mut block = self.take(&[Kind::Repeat])?;
        let test = self.draft.append(question, ShapeKind::Decision);
        self.draft.follow_true_branch(test, again);
        self.loop_back(&mut block);
        block.finished.push(Tail { from: test, label: leave.to_owned(), is_true_branch: false });
        self.draft.tails = block.finished;
        Ok(())
    }

    fn loop_back(&mut self, block: &mut Block) {
        if let Some((step, span)) = block.backward.take() {
            self.draft.span = span;
            self.step(step);
        }
        self.draft.lead_to(block.head);
    }

    fn leave_loop(&mut self) {
        let mut tails = mem::take(&mut self.draft.tails);
        if let Ok(block) = self.innermost_loop("break") {
            return block.finished.append(&mut tails);
        }
        if let Some(switch) = self.blocks.iter_mut().rfind(|block| block.kind == Kind::Switch) {
            return switch.finished.append(&mut tails);
        }
        self.guess(
            "this `break` is in no loop, so its flow ends here",
            "write `stop`, or remove it",
        );
        self.draft.tails = tails;
        self.draft.end_tails();
    }

    fn close(&mut self, kinds: &[Kind], specification: &str, label: &str) -> Result<(), ReadError> {
        let mut block = self.take(kinds)?;
        let way_out = Tail { from: block.head, label: label.to_owned(), is_true_branch: false };
        match block.kind {
            Kind::Fork | Kind::Split => return self.join(block, specification),
            Kind::While => self.loop_back(&mut block),
            _ => block.finished.append(&mut self.draft.tails),
        }
        if block.kind == Kind::While || (block.kind == Kind::If && !block.has_branch) {
            block.finished.push(way_out);
        }
        self.draft.tails = block.finished;
        Ok(())
    }

    fn join(&mut self, mut block: Block, specification: &str) -> Result<(), ReadError> {
        self.draft.merge_tails();
        block.finished.append(&mut self.draft.tails);
        let are_alternatives = block.kind == Kind::Split && self.settle_split(&block);
        self.draft.tails = block.finished;
        if self.draft.tails.len() > 1 && !are_alternatives {
            let kind = phrases::join(specification, "this join", self.draft.span, self.findings);
            let kind = kind.ok_or_else(|| ReadError {
                code: "unsupported",
                help: "draw it with forks and merges",
                ..self.error("this join specification mixes `and` with `or`".into())
            })?;
            let join = self.draft.place("", kind);
            self.draft.lead_to(join);
            self.draft.follow(join, "");
        }
        Ok(())
    }

    /// Whether each branch of a `split` begins with an event. The `split` is then a decision without
    /// labels, which the repairs read as a race.
    fn settle_race(&mut self, block: &Block) -> bool {
        let drawing = &mut self.draft.drawing;
        let branches: Vec<_> = (block.first_arrow..drawing.arrows.len())
            .filter(|&arrow| drawing.arrows[arrow].from.shape == block.head)
            .collect();
        let firsts: Vec<_> = branches.iter().map(|&arrow| drawing.arrows[arrow].to.shape).collect();
        let has_empty_branch = block.finished.iter().any(|tail| tail.from == block.head);
        if has_empty_branch || !drawing.can_race(&firsts) {
            return false;
        }
        drawing.shapes[block.head].kind = ShapeKind::Decision;
        for arrow in branches {
            let arrow = &mut drawing.arrows[arrow];
            if !mem::take(&mut arrow.title).is_empty() {
                self.remarks.arrow_labels.push(arrow.span);
            }
        }
        true
    }

    /// Whether a `split` is a decision, as it is where a label tells each branch from the others, and
    /// else where the branches race.
    fn settle_split(&mut self, block: &Block) -> bool {
        let drawing = &mut self.draft.drawing;
        let inside = drawing.arrows[block.first_arrow..].iter();
        let drawn = inside.map(|arrow| (arrow.from.shape, &arrow.title));
        let open = block.finished.iter().map(|tail| (tail.from, &tail.label));
        let are_labelled =
            drawn.chain(open).all(|(from, label)| from != block.head || !label.is_empty());
        if are_labelled {
            drawing.shapes[block.head].kind = ShapeKind::Decision;
            return true;
        }
        if self.settle_race(block) {
            return true;
        }
        let message =
            "this `split` is read as a fork: all its branches run, and wait for each other";
        self.findings.warn("guessed", block.span, message, "if only one should run, use `switch`");
        false
    }

    fn take(&mut self, kinds: &[Kind]) -> Result<Block, ReadError> {
        match self.blocks.pop() {
            Some(block) if kinds.contains(&block.kind) => Ok(block),
            Some(open) => Err(self.error(format!(
                "this goes with `{}`, but the `{}` is still open",
                kinds[0].word(),
                open.kind.word()
            ))),
            None => Err(self.error(format!("this belongs to no `{}`", kinds[0].word()))),
        }
    }

    fn innermost_loop(&mut self, word: &str) -> Result<&mut Block, ReadError> {
        let outside = self.error(format!("this `{word}` is in no loop"));
        let is_loop = |block: &&mut Block| matches!(block.kind, Kind::While | Kind::Repeat);
        self.blocks.iter_mut().rev().find(is_loop).ok_or(outside)
    }

    fn finish(mut self) -> Result<Vec<Drawing>, ReadError> {
        while let Some(&Block { kind, span, .. }) = self.blocks.last() {
            // PlantUML draws unclosed blocks without an error, so we accept them too.
            let message =
                format!("this `{}` is never closed, so it ends with the diagram", kind.word());
            self.findings.warn("guessed", span, message, "close it where it should end");
            self.draft.is_nested = true;
            self.close(&[kind], "", "")?;
        }
        self.draft.end_tails();
        report_remarks("note", &self.remarks.notes, self.findings);
        report_remarks("group's title", &self.remarks.group_titles, self.findings);
        report_remarks("arrow's label", &self.remarks.arrow_labels, self.findings);
        Ok(self.draft.into_drawings(self.findings))
    }

    fn guess(&mut self, message: &str, help: &str) {
        self.findings.warn("guessed", self.draft.span, message, help);
    }

    fn error(&self, message: String) -> ReadError {
        let help = "check that each `if`, `switch`, loop and fork is closed, the innermost first";
        ReadError { code: "syntax", span: self.draft.span, message, help }
    }

    fn too_deep(&self) -> ReadError {
        ReadError {
            code: "too_large",
            ..self.error(format!("blocks nest more than {MAX_DEPTH} deep"))
        }
    }
}

impl Kind {
    fn word(self) -> &'static str {
        match self {
            Self::If => "if",
            Self::Switch => "switch",
            Self::While => "while",
            Self::Repeat => "repeat",
            Self::Fork => "fork",
            Self::Split => "split",
        }
    }
}
