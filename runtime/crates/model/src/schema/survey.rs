//! What a schema can cost, as far as that is known without a value.

use std::collections::BTreeSet;

use serde_json::Value as Json;

use super::{extent::Extent, graph::Subschema};
use crate::budget::Budget;

/// References that each use the next one twice apply a million subschemas after twenty steps.
const MAX_BREADTH: usize = 100_000;

#[derive(Default)]
pub(super) struct Survey {
    pub subschemas: usize,
    /// The most subschemas that one entry applies to one value, counted once for each way to them.
    pub breadth: usize,
    /// The longest chain of subschemas that apply to one value.
    pub depth: usize,
    /// The most memory that an error takes to quote a part of the schema.
    pub largest_quote: usize,
    pub has_integers: bool,
    pub has_multiples: bool,
}

impl Survey {
    pub fn of(subschemas: &[Subschema], budget: &mut Budget) -> Result<Self, String> {
        let mut survey = Self { subschemas: subschemas.len(), ..Self::default() };
        let mut is_open = vec![false; subschemas.len()];
        for (place, subschema) in subschemas.iter().enumerate() {
            let keywords = &subschema.keywords;
            let types = keywords.get("type").unwrap_or(&Json::Null);
            let listed = types.as_array().into_iter().flatten();
            survey.has_integers |= listed.chain([types]).any(|name| name == "integer");
            survey.has_multiples |= keywords.contains_key("multipleOf");
            for quoted in ["enum", "const", "pattern", "required"].map(|name| keywords.get(name)) {
                let bytes = quoted.map_or(0, |quoted| Extent::of(quoted).memory());
                survey.largest_quote = survey.largest_quote.max(bytes);
            }
            if keywords.contains_key("not") {
                survey.largest_quote = survey.largest_quote.max(subschemas.len() * 200);
            }
            if subschema.is_entry {
                let breadth = survey.expand(subschemas, place, &mut is_open)?;
                budget.spend(breadth as u64 * 20).map_err(|_| String::new())?;
                survey.breadth = survey.breadth.max(breadth);
            }
        }
        Ok(survey)
    }

    /// Goes every way that the validator may go from `entry` without moving to another value, and
    /// counts the steps. As the validator does, it stops at a subschema that it is already inside.
    fn expand(
        &mut self,
        subschemas: &[Subschema],
        entry: usize,
        is_open: &mut [bool],
    ) -> Result<usize, String> {
        let ways_on = |place: usize| {
            let Subschema { keywords, in_place, .. } = &subschemas[place];
            // To learn what was evaluated, the validator applies the other subschemas again.
            let again =
                ["unevaluatedProperties", "unevaluatedItems"].map(|it| keywords.contains_key(it));
            let passes = 1 + again.into_iter().filter(|&has| has).count();
            in_place.iter().cycle().take(passes * in_place.len())
        };
        let mut steps = 1;
        let mut open = vec![(entry, ways_on(entry))];
        is_open[entry] = true;
        while let Some((place, ways)) = open.last_mut() {
            match ways.next() {
                None => {
                    is_open[*place] = false;
                    self.depth = self.depth.max(open.len());
                    open.pop();
                }
                Some(&next) => {
                    steps += 1;
                    if !std::mem::replace(&mut is_open[next], true) {
                        open.push((next, ways_on(next)));
                    }
                }
            }
            if steps > MAX_BREADTH {
                return Err(format!(
                    "its references and alternatives apply more than {MAX_BREADTH} subschemas to one value"
                ));
            }
        }
        Ok(steps)
    }
}

/// The patterns that the names of fields are matched against.
pub(super) fn key_patterns(subschemas: &[Subschema]) -> BTreeSet<&str> {
    let lists = subschemas.iter().filter_map(|it| it.keywords.get("patternProperties")?.as_array());
    lists.flatten().filter_map(Json::as_str).collect()
}
