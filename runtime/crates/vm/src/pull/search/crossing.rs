//! Takes a complete combination across its join: the specification, the group's value, and the
//! guards after it.

use advm_model::{
    expr::Scope,
    plan::{EdgeId, InputQueue, TermId},
};
use advm_protocol::{Fault, Value, Values};

use crate::{
    pull::search::{Crossing, Item, Pick, PickId, Search, Take},
    route::{Destination, GuardInput, route},
    token::{Payload, object},
    turn_context::unfit_value,
};

impl<'a> Search<'a> {
    /// All operands of the last pick's join are filled.
    pub(super) fn cross_join(&mut self) -> Result<Crossing, Fault> {
        let last = self.picks.len() - 1;
        let Pick { term, goal, .. } = self.picks[last];
        let and = self.and(term);
        let seen = self.criterion.reads_vars.then(|| self.seen_by(last)).flatten();
        let unfit = |error| unfit_value(self.plan, self.name(term), &error);
        let mut named = None;
        if !and.names.is_empty() || and.specification.is_some() {
            let entries = self.members(last).into_iter().take(and.names.len());
            let values: Vec<_> = entries
                .map(|pick| self.payload(pick).value())
                .collect::<Result<_, _>>()
                .map_err(unfit)?;
            if !self.meets_specification(term, &values, seen)? {
                return Ok(Crossing::DeadEnd);
            }
            named = (!values.is_empty())
                .then(|| object(&and.names, &values))
                .transpose()
                .map_err(unfit)?;
        }
        let payload = || named.clone().map_or_else(|| self.flatten(last), Payload::Data);
        let edges = &self.plan.controls[self.criterion.terms[term].control].outgoing;
        let guard_input =
            GuardInput { payload: &payload, seen, variables: self.variables, rng: self.rng };
        let route = route(self.plan, edges, guard_input)?;
        Ok(match (&route.destination, goal) {
            (Destination::Queues(queues), None) if !queues.is_empty() => {
                let (target, _, trail) = queues[0];
                Crossing::Arrived(self.take(last, payload(), target, route.guards(trail)))
            }
            (Destination::Queues(_), _) => Crossing::DeadEnd,
            (&Destination::Join(entry, trail), _) => {
                let group = Item::Group { last, named, guards: route.guards(trail) };
                self.enter_outer_join(entry, group, goal)
            }
        })
    }

    pub(super) fn payload(&self, pick: &Pick) -> Payload {
        match &pick.item {
            Item::Token(id) => {
                self.candidates.get(pick.term, pick.operand, *id).token.payload.clone()
            }
            Item::Group { named: Some(object), .. } => Payload::Data(object.clone()),
            Item::Group { last, named: None, .. } => self.flatten(*last),
        }
    }

    fn meets_specification(
        &self,
        term: TermId,
        values: &[Value],
        seen: Option<&Values>,
    ) -> Result<bool, Fault> {
        let and = self.and(term);
        let Some(specification) = &and.specification else { return Ok(true) };
        let read = and.names.iter().zip(values).filter(|(name, _)| specification.mentions(name));
        let mut scope = read.fold(Scope::new(), |scope, (name, value)| scope.with(name, value));
        self.variables.extend(&mut scope, specification, seen);
        match specification.holds(&scope) {
            Ok(holds) => Ok(holds),
            Err(_) if self.rng.is_some() => Ok(true),
            Err(cause) => {
                let name = self.name(term);
                let message = format!(
                    "the specification `{specification}` of the join `{name}` can't be evaluated: {cause}"
                );
                Err(Fault::new("guard_error", message, &self.plan.name, Some(name)))
            }
        }
    }

    /// A group is offered when its newest token is, so it sees the variables that this one saw.
    fn seen_by(&self, last: PickId) -> Option<&'a Values> {
        let mut tokens = Vec::new();
        let mut groups = vec![last];
        while let Some(group) = groups.pop() {
            for pick in self.chain(group).map(|id| &self.picks[id]) {
                match pick.item {
                    Item::Token(id) => {
                        tokens.push(&self.candidates.get(pick.term, pick.operand, id).token)
                    }
                    Item::Group { last, .. } => groups.push(last),
                }
            }
        }
        tokens.into_iter().max_by_key(|token| token.id)?.seen.as_deref()
    }

    fn take(
        &self,
        last: PickId,
        payload: Payload,
        target: InputQueue,
        passed: Vec<EdgeId>,
    ) -> Take {
        let mut group = last;
        let leader = loop {
            match self.members(group)[0].item {
                Item::Token(id) => break id,
                Item::Group { last, .. } => group = last,
            }
        };
        let join_of = |last: PickId| self.criterion.terms[self.picks[last].term].control;
        let mut take = Take {
            tokens: Vec::new(),
            leader,
            payload,
            target,
            joins: Vec::new(),
            guards: Vec::new(),
        };
        for Pick { term, operand, item, .. } in &self.picks {
            match item {
                Item::Token(id) => {
                    let token = self.candidates.get(*term, *operand, *id).token.clone();
                    take.tokens.push((*term, *operand, token));
                }
                Item::Group { last, guards, .. } => {
                    take.joins.push(join_of(*last));
                    take.guards.extend(guards);
                }
            }
        }
        take.joins.push(join_of(last));
        take.guards.extend(passed);
        take
    }

    /// An unnamed group: its data values in the order of the edges, inner unnamed groups opened.
    fn flatten(&self, last: PickId) -> Payload {
        let mut values = Vec::new();
        let mut pending: Vec<_> = self.members(last).into_iter().rev().collect();
        while let Some(pick) = pending.pop() {
            match pick.item {
                Item::Group { last, named: None, .. } => {
                    pending.extend(self.members(last).into_iter().rev())
                }
                _ => values.extend_from_slice(self.payload(pick).members()),
            }
        }
        Payload::joined(values)
    }
}
