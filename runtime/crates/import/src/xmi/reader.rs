//! What the steps that read one activity share.

use std::{
    collections::{HashMap, HashSet},
    fmt::Display,
};

use advm_model::diagnostic::Findings;

use super::survey::Survey;
use crate::{
    drawing::{Drawing, End, Region, ShapeId, ShapeKind},
    xml::Element,
};

const MAX_REGIONS: usize = 200;

/// The keys of its maps are the indexes of XML elements.
pub(super) struct Reader<'a> {
    pub survey: &'a Survey<'a>,
    pub graph: usize,
    pub drawing: Drawing,
    pub findings: &'a mut Findings,
    pub ends: HashMap<usize, End>,
    pub arrows: HashMap<usize, usize>,
    pub parameters: HashMap<usize, ShapeKind>,
    pub regions: HashMap<usize, usize>,
    /// The stores that stand for loop variables.
    pub variables: HashSet<ShapeId>,
    pub refused: bool,
}

impl<'a> Reader<'a> {
    pub fn new(survey: &'a Survey<'a>, index: usize, findings: &'a mut Findings) -> Self {
        let graph = &survey.graphs[index];
        let drawing = Drawing {
            title: graph.title.to_owned(),
            span: graph.element.span(),
            ..Drawing::default()
        };
        Self {
            survey,
            graph: index,
            drawing,
            findings,
            ends: HashMap::new(),
            arrows: HashMap::new(),
            parameters: HashMap::new(),
            regions: HashMap::new(),
            variables: HashSet::new(),
            refused: false,
        }
    }

    pub fn parameter_node(&self, node: Element<'a>) -> ShapeKind {
        let known = self.parameters.get(&node.reference("parameter").unwrap_or(node).index);
        known.cloned().unwrap_or(ShapeKind::Parameter { input: None, output: None })
    }

    pub fn region(&mut self, element: Element<'_>) -> usize {
        if self.regions.len() == MAX_REGIONS && !self.regions.contains_key(&element.index) {
            if !self.refused {
                self.refuse(element, format!("it has more than {MAX_REGIONS} regions"));
            }
            return 0;
        }
        *self.regions.entry(element.index).or_insert_with(|| {
            self.drawing
                .regions
                .push(Region { title: element.name().to_owned(), span: element.span() });
            self.drawing.regions.len() - 1
        })
    }

    pub fn refuse(&mut self, element: Element<'_>, what: impl Display) {
        self.refused = true;
        let message = format!("{what}, which is not supported");
        self.findings.error("unsupported", element.span(), message, "draw that part another way");
    }
}
