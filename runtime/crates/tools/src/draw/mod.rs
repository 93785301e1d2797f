//! An activity as a picture in UML notation.
//!
//! `figure` says what there is to draw, `place` has a layout library arrange it, `columns` moves
//! that into lanes, `ports` and `wires` turn its edges into right angles, and `svg` and `symbols`
//! write the result.

mod columns;
mod figure;
mod geometry;
mod paths;
mod place;
mod ports;
mod shape;
mod svg;
mod symbols;
mod text;
mod wires;

use std::collections::HashMap;

use advm_load::Activity;

use self::{figure::Figure, shape::Heat};

/// What a picture shows besides the diagram.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Drawing {
    paths: bool,
    heat: HashMap<String, Heat>,
}

/// The diagram can't be laid out.
#[derive(Clone, Debug, thiserror::Error)]
#[error("`{activity}` can't be drawn: {cause}")]
pub struct DrawError {
    activity: String,
    cause: String,
}

impl Drawing {
    /// Colours push and pull paths, and the pins at their ends.
    pub fn paths(mut self, paths: bool) -> Self {
        self.paths = paths;
        self
    }

    /// Tints a node, from white at 0 to red at 1, and adds a caption to it.
    pub fn heat(mut self, node: &str, level: f64, caption: String) -> Self {
        self.heat.insert(node.into(), Heat { level: level.clamp(0.0, 1.0), caption });
        self
    }

    /// An SVG document with no scripts, styles or links. Each node is a group whose `data-node`
    /// holds its name.
    pub fn svg(&self, activity: &Activity) -> Result<String, DrawError> {
        let refuse = |cause| DrawError { activity: activity.name().into(), cause };
        let figure =
            Figure::of(activity.definition(), activity.plan(), &self.heat).map_err(refuse)?;
        let mut placed = place::arrange(&figure).map_err(refuse)?;
        columns::settle(&figure, &mut placed);
        let ends = ports::attach(&figure, &placed);
        let wires = wires::route(&figure, &mut placed, &ends);
        Ok(svg::write(&figure, &placed, &wires, self.paths))
    }
}
