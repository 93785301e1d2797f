//! The values in an activity's output parameters.

use advm_model::plan::{Parameter, Plan};
use advm_protocol::{Fault, Value, ValueError, Values};
use serde::{Deserialize, Serialize};

use crate::{
    large_value::{HoldsLargeValues, ValuePlace},
    segment::{Content, Item, LEAST_PER_SEGMENT, Segment},
    token::{Token, list},
    turn_context::unfit_value,
};

/// What an activity's output parameters hold.
pub(crate) struct Outputs {
    slots: Vec<Slot>,
    /// How many plain outputs are still empty.
    missing: usize,
    segments: Vec<Segment>,
    pub changed: bool,
}

#[derive(Clone, Default)]
struct Slot {
    values: Vec<Value>,
    /// What the values would take in a list, less one bracket.
    bytes: usize,
    /// How many of the values are in segments.
    in_segments: usize,
}

/// The outputs as a page holds them. A long list grows without being written again.
#[derive(Serialize, Deserialize)]
pub struct SegmentedOutputs {
    segments: Vec<Segment>,
    /// By parameter: the values after those.
    rest: Vec<Vec<Value>>,
}

impl Outputs {
    pub fn new(plan: &Plan) -> Self {
        let missing = plan.outputs.iter().filter(|output| output.is_plain()).count();
        Self {
            slots: vec![Slot::default(); plan.outputs.len()],
            missing,
            segments: Vec::new(),
            changed: false,
        }
    }

    pub fn restore(plan: &Plan, saved: Vec<Vec<Value>>) -> Self {
        let mut outputs = Self::new(plan);
        for ((slot, values), output) in outputs.slots.iter_mut().zip(saved).zip(&plan.outputs) {
            outputs.missing -= usize::from(output.is_plain() && !values.is_empty());
            *slot = Slot { bytes: list_bytes(&values), values, in_segments: 0 };
        }
        outputs
    }

    /// `None` if nothing has arrived since the last call.
    pub fn save_changes(&mut self) -> Option<SegmentedOutputs> {
        if !std::mem::take(&mut self.changed) {
            return None;
        }
        let mut rest = Vec::new();
        for (output, Slot { values, in_segments, .. }) in self.slots.iter_mut().enumerate() {
            if values.len() - *in_segments >= LEAST_PER_SEGMENT.max(values.len().isqrt()) {
                let new = values[std::mem::replace(in_segments, values.len())..].iter().cloned();
                self.segments.push(new.map(|it| Item(Content::Collected(output, it))).collect());
            }
            rest.push(values[*in_segments..].to_vec());
        }
        Some(SegmentedOutputs { segments: self.segments.clone(), rest })
    }

    pub fn save(&self) -> Vec<Vec<Value>> {
        self.slots.iter().map(|slot| slot.values.clone()).collect()
    }

    pub fn all_filled(&self) -> bool {
        self.missing == 0
    }

    pub fn unfilled<'a>(&self, plan: &'a Plan) -> impl Iterator<Item = &'a Parameter> {
        let outputs = plan.outputs.iter().zip(&self.slots);
        outputs
            .filter(|(output, slot)| output.is_plain() && slot.values.is_empty())
            .map(|(output, _)| output)
    }

    /// Takes in `arrived`, oldest first. A token that doesn't fit stays there, with those after it.
    pub fn collect(&mut self, plan: &Plan, arrived: &mut Vec<(usize, Token)>) -> Result<(), Fault> {
        arrived.sort_by_key(|(output, token)| std::cmp::Reverse((token.id, *output)));
        while let Some((output, token)) = arrived.last() {
            let parameter = &plan.outputs[*output];
            self.add(parameter, *output, token)
                .map_err(|error| unfit_value(plan, &plan.nodes[parameter.node].name, &error))?;
            arrived.pop();
            self.changed = true;
        }
        Ok(())
    }

    pub fn values(&self, plan: &Plan) -> Values {
        let value = |(output, slot): (&Parameter, &Slot)| {
            let value =
                if output.many { list(&slot.values).ok() } else { slot.values.first().cloned() };
            Some((output.key.clone(), value?))
        };
        plan.outputs.iter().zip(&self.slots).filter_map(value).collect()
    }

    fn add(
        &mut self,
        parameter: &Parameter,
        output: usize,
        token: &Token,
    ) -> Result<(), ValueError> {
        let slot = &mut self.slots[output];
        if parameter.many {
            let members = token.payload.members();
            let bytes = slot.bytes + list_bytes(members);
            if bytes >= Value::MAX_BYTES {
                return Err(ValueError::TooLarge);
            }
            // The list adds a level, for which the members must leave room.
            list(members)?;
            slot.values.extend_from_slice(members);
            slot.bytes = bytes;
        } else if slot.values.is_empty() {
            slot.values.push(token.payload.value()?);
            self.missing -= usize::from(parameter.is_plain());
        }
        Ok(())
    }
}

impl SegmentedOutputs {
    pub fn open(self) -> Vec<Vec<Value>> {
        let mut outputs = vec![Vec::new(); self.rest.len()];
        for Item(content) in self.segments.iter().flat_map(|segment| segment.iter()) {
            if let Content::Collected(output, value) = content
                && let Some(values) = outputs.get_mut(*output)
            {
                values.push(value.clone());
            }
        }
        outputs.iter_mut().zip(self.rest).for_each(|(values, rest)| values.extend(rest));
        outputs
    }
}

impl HoldsLargeValues for SegmentedOutputs {
    fn visit(&mut self, visitor: &mut dyn FnMut(ValuePlace<'_>)) {
        self.segments.visit(visitor);
        self.rest.visit(visitor);
    }
}

fn list_bytes(members: &[Value]) -> usize {
    members.iter().map(|member| member.byte_len() + 1).sum()
}
