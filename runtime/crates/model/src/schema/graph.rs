//! Finds the subschemas of a schema, and which of them apply to the same value.

use std::collections::{BTreeMap, HashMap};

use referencing::{Draft, Registry, Resolver};
use serde_json::Value as Json;

use crate::budget::Budget;

/// What the validator takes to compile a schema, and each subschema besides its location.
const WORK_PER_SCHEMA: u64 = 50_000;
const WORK_PER_SUBSCHEMA: u64 = 8_000;
const BYTES_PER_SUBSCHEMA: usize = 1500;
/// The validator compiles a schema once for each way that its dynamic anchors can be bound.
const MAX_DYNAMIC_ANCHORS: usize = 24;

pub(super) struct Subschema {
    /// Its keywords. Those that hold subschemas keep at most their keys.
    pub keywords: serde_json::Map<String, Json>,
    pub draft: Draft,
    /// Those that apply to the same value as it does, by their place in the list.
    pub in_place: Vec<usize>,
    /// Whether it is the first that applies to the root, or to a member of some list or object.
    pub is_entry: bool,
}

#[derive(Clone, Copy, PartialEq)]
enum Reach {
    SameValue,
    Member,
    /// Only a reference applies it.
    Nothing,
}

#[derive(Clone, Copy, PartialEq)]
enum Holds {
    /// A subschema, or a list of them.
    Direct,
    ByName,
}

/// The keywords of any draft that hold subschemas.
fn applicator(keyword: &str) -> Option<(Reach, Holds)> {
    Some(match keyword {
        "allOf" | "anyOf" | "oneOf" | "not" | "if" | "then" | "else" => {
            (Reach::SameValue, Holds::Direct)
        }
        "dependentSchemas" | "dependencies" => (Reach::SameValue, Holds::ByName),
        "properties" | "patternProperties" => (Reach::Member, Holds::ByName),
        "items"
        | "prefixItems"
        | "additionalItems"
        | "unevaluatedItems"
        | "contains"
        | "additionalProperties"
        | "unevaluatedProperties"
        | "propertyNames" => (Reach::Member, Holds::Direct),
        "$defs" | "definitions" => (Reach::Nothing, Holds::ByName),
        _ => return None,
    })
}

/// Pays for compiling each subschema that it finds. What can't be resolved, the validator reports.
pub(super) fn explore(root: &Json, budget: &mut Budget) -> Result<Vec<Subschema>, String> {
    let describe = |error: referencing::Error| format!("{:.200}", error.to_string());
    // Resolving references makes URIs of its own, so a first pass without them pays for the locations.
    Explorer::default().run(root, Draft::default().detect(root), None, budget)?;
    budget.spend(WORK_PER_SCHEMA).map_err(|_| String::new())?;
    let draft = Draft::default().detect(root);
    let resource = draft.create_resource_ref(root);
    let base = resource.id().unwrap_or("json-schema:///");
    let registry = Registry::new().draft(draft).add(base, resource).map_err(describe)?;
    let registry = registry.prepare().map_err(describe)?;
    let resolver = registry.resolver(referencing::uri::from_str(base).map_err(describe)?);
    Explorer::default().run(root, draft, Some(resolver), budget)
}

#[derive(Default)]
struct Explorer<'a> {
    found: Vec<Subschema>,
    /// By address.
    places: HashMap<*const Json, usize>,
    pending: Vec<Unread<'a>>,
    /// By name, those with a dynamic anchor. The recursive anchor's name is empty.
    anchored: BTreeMap<&'a str, Vec<usize>>,
    dynamic_references: Vec<(usize, &'a str)>,
}

#[derive(Clone)]
struct Unread<'a> {
    json: &'a Json,
    draft: Draft,
    resolver: Option<Resolver<'a>>,
    location_bytes: usize,
}

impl<'a> Explorer<'a> {
    fn run(
        mut self,
        json: &'a Json,
        draft: Draft,
        resolver: Option<Resolver<'a>>,
        budget: &mut Budget,
    ) -> Result<Vec<Subschema>, String> {
        let root = self.add(Unread { json, draft, resolver, location_bytes: 0 });
        self.found[root].is_entry = true;
        while let Some(unread) = self.pending.pop() {
            // Each of the two passes pays half.
            let paid = budget.allocate(BYTES_PER_SUBSCHEMA / 2 + unread.location_bytes);
            paid.and(budget.spend(WORK_PER_SUBSCHEMA)).map_err(|_| String::new())?;
            self.read(&unread);
        }
        if self.anchored.values().map(Vec::len).sum::<usize>() > MAX_DYNAMIC_ANCHORS {
            return Err(format!("it has more than {MAX_DYNAMIC_ANCHORS} dynamic anchors"));
        }
        for (place, name) in self.dynamic_references {
            for &target in self.anchored.get(name).into_iter().flatten() {
                if !self.found[place].in_place.contains(&target) {
                    self.found[place].in_place.push(target);
                }
            }
        }
        Ok(self.found)
    }

    fn add(&mut self, unread: Unread<'a>) -> usize {
        *self.places.entry(unread.json).or_insert_with(|| {
            let keywords = serde_json::Map::new();
            let draft = unread.draft;
            self.found.push(Subschema { keywords, draft, in_place: Vec::new(), is_entry: false });
            self.pending.push(unread);
            self.found.len() - 1
        })
    }

    fn read(&mut self, unread: &Unread<'a>) {
        let place = self.places[&std::ptr::from_ref(unread.json)];
        for (keyword, argument) in unread.json.as_object().into_iter().flatten() {
            let mut kept = Json::Null;
            match (applicator(keyword), argument) {
                (Some((reach, Holds::ByName)), Json::Object(children)) => {
                    kept = children.keys().map(String::as_str).collect();
                    for (name, child) in children {
                        self.add_child(unread, place, reach, child, name.len());
                    }
                }
                (Some((reach, _)), Json::Array(children)) => {
                    children
                        .iter()
                        .for_each(|child| self.add_child(unread, place, reach, child, 0));
                }
                (Some((reach, _)), child) => self.add_child(unread, place, reach, child, 0),
                (None, _) => {
                    kept = argument.clone();
                    self.follow(unread, place, keyword, argument);
                }
            }
            self.found[place].keywords.insert(keyword.clone(), kept);
        }
    }

    fn add_child(
        &mut self,
        parent: &Unread<'a>,
        place: usize,
        reach: Reach,
        json: &'a Json,
        name_bytes: usize,
    ) {
        if !json.is_object() && !json.is_boolean() {
            return;
        }
        let draft = parent.draft.detect(json);
        let resource = draft.create_resource_ref(json);
        let location_bytes =
            parent.location_bytes + 16 + name_bytes + resource.id().map_or(0, str::len);
        let resolver =
            parent.resolver.as_ref().and_then(|outer| outer.in_subresource(resource).ok());
        let child = self.add(Unread { json, draft, resolver, location_bytes });
        match reach {
            Reach::SameValue => self.found[place].in_place.push(child),
            Reach::Member => self.found[child].is_entry = true,
            Reach::Nothing => {}
        }
    }

    /// Notes what an anchor or a reference means for the subschema at `place`.
    fn follow(&mut self, unread: &Unread<'a>, place: usize, keyword: &str, argument: &'a Json) {
        match (keyword, argument) {
            ("$dynamicAnchor", Json::String(name)) => {
                self.anchored.entry(name).or_default().push(place)
            }
            ("$recursiveAnchor", Json::Bool(true)) => {
                self.anchored.entry("").or_default().push(place)
            }
            ("$ref" | "$dynamicRef" | "$recursiveRef", Json::String(reference)) => {
                if keyword != "$ref" {
                    let name = reference.rsplit('#').next().unwrap_or_default();
                    self.dynamic_references.push((place, name));
                }
                let resolved = unread.resolver.as_ref().and_then(|it| it.lookup(reference).ok());
                let Some((json, resolver, draft)) = resolved.map(|it| it.into_inner()) else {
                    return;
                };
                let location_bytes = reference.len() + resolver.base_uri().as_str().len();
                let target =
                    self.add(Unread { json, draft, resolver: Some(resolver), location_bytes });
                self.found[place].in_place.push(target);
            }
            _ => {}
        }
    }
}
