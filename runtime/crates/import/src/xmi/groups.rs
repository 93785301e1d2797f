//! What lies in which partition, region or structured node. A file may say so on the group, on the
//! member, or by nesting.

use std::collections::HashMap;

use advm_model::native::one_line;

use crate::xml::{Document, Element};

/// By the index of the node or edge concerned.
#[derive(Default)]
pub(super) struct Groups<'a> {
    pub lanes: HashMap<usize, String>,
    pub regions: HashMap<usize, Vec<Element<'a>>>,
    pub frames: HashMap<usize, Element<'a>>,
    /// `None` for an edge that interrupts whichever region it leaves.
    pub interrupted: HashMap<usize, Option<Element<'a>>>,
    pub handlers: HashMap<usize, Vec<Element<'a>>>,
    /// An expansion node's region, and whether it is an input of that.
    pub expansions: HashMap<usize, (Element<'a>, bool)>,
    /// The comments that an element owns.
    pub comments: HashMap<usize, Vec<Element<'a>>>,
}

pub(super) fn is_frame(element: Element<'_>) -> bool {
    element.tag() == "structuredNode"
        || matches!(
            element.class(),
            "StructuredActivityNode"
                | "ExpansionRegion"
                | "LoopNode"
                | "ConditionalNode"
                | "SequenceNode"
        )
}

impl<'a> Groups<'a> {
    pub fn of(model: impl Iterator<Item = Element<'a>>, document: &'a Document) -> Self {
        let mut groups = Self::default();
        for element in model {
            groups.read_group(element);
            groups.read_member(element);
        }
        // Only Enterprise Architect's own part of the file tells its interrupt flows from others.
        for connector in document.elements().filter(|element| element.tag() == "connector") {
            let kind = connector.child("properties").and_then(|it| it.attribute("ea_type"));
            if let Some(edge) =
                connector.reference("xmi:idref").filter(|_| kind == Some("InterruptFlow"))
            {
                groups.interrupted.entry(edge.index).or_default();
            }
        }
        groups
    }

    fn read_group(&mut self, group: Element<'a>) {
        let tags = ["node", "containedNode", "executableNode", "ownedMember", "structuredNode"];
        let members = tags.into_iter().flat_map(|tag| group.members(tag)).map(|node| node.index);
        if group.class() == "ActivityPartition"
            || matches!(group.tag(), "partition" | "subpartition")
        {
            // A subpartition comes later in the file, and so prevails.
            let lane = lane(group);
            self.lanes.extend(members.filter_map(|node| Some((node, lane.clone()?))));
        } else if group.class() == "InterruptibleActivityRegion" {
            for node in members {
                self.regions.entry(node).or_default().push(group);
            }
            let edges = group.references("interruptingEdge");
            self.interrupted.extend(edges.map(|edge| (edge.index, Some(group))));
        } else if is_frame(group) {
            self.frames.extend(members.map(|node| (node, group)));
            for (name, is_input) in [("inputElement", true), ("outputElement", false)] {
                self.expansions
                    .extend(group.members(name).map(|node| (node.index, (group, is_input))));
            }
        } else if group.class() == "ExceptionHandler" || group.tag() == "handler" {
            if let Some(protected) = group.reference("protectedNode").or(group.parent()) {
                self.handlers.entry(protected.index).or_default().push(group);
            }
        } else if let Some(owner) = group.parent().filter(|_| group.tag() == "ownedComment") {
            self.comments.entry(owner.index).or_default().push(group);
        }
    }

    fn read_member(&mut self, member: Element<'a>) {
        let index = member.index;
        if let Some(lane) = member.references("inPartition").filter_map(lane).last() {
            self.lanes.entry(index).or_insert(lane);
        }
        for region in member.references("inInterruptibleRegion") {
            self.regions.entry(index).or_default().push(region);
        }
        let around = member.parent().filter(|parent| is_frame(*parent));
        self.frames
            .extend(member.reference("inStructuredNode").or(around).map(|frame| (index, frame)));
        if let Some(region) = member.reference("interrupts") {
            self.interrupted.insert(index, Some(region));
        } else if member.class() == "InterruptFlow" {
            self.interrupted.entry(index).or_default();
        }
        for (name, is_input) in [("regionAsInput", true), ("regionAsOutput", false)] {
            self.expansions
                .extend(member.reference(name).map(|region| (index, (region, is_input))));
        }
    }
}

fn lane(partition: Element<'_>) -> Option<String> {
    let represented = partition.reference("represents");
    let typed = represented.and_then(|part| part.reference("type"));
    let names = [Some(partition), represented, typed].into_iter().flatten().map(Element::name);
    let lane =
        names.map(|name| name.trim_start_matches([':', ' '])).find(|name| !name.trim().is_empty());
    lane.map(one_line)
}
