//! Compiles an imported file. Such a file often holds many activities of uneven quality, so one
//! that has errors is left out and the others still run.

use std::{
    collections::{HashMap, HashSet},
    mem,
};

use advm_model::{
    diagnostic::{Finding, Findings, Severity, Span, locate},
    format::Format,
    native::{Activity, Definition, NodeKind},
    plan::{self, TYPE_MISMATCH},
};

use crate::{
    error::ModelError,
    loaded::{Loaded, Refused},
    lookalikes,
};

pub(crate) fn load(
    file: &str,
    format: Format,
    text: &str,
    strict: bool,
) -> Result<Loaded, ModelError> {
    let mut findings = Findings::default();
    let mut definition = advm_import::import(format, text, &mut findings);
    crate::size::check_definition(file, &definition)?;
    let first = definition
        .activities
        .first()
        .map(|activity| activity.name.text.clone())
        .unwrap_or_default();
    let mut refused = Vec::new();
    let program = loop {
        refused.extend(remove_faulty(&mut definition, &mut findings));
        if definition.activities.is_empty()
            || findings.errors().any(|error| error.activity.is_none())
        {
            return Err(ModelError(locate(file, text, findings.list)));
        }
        let mut trial = Findings::default();
        let compiled = plan::compile(&definition, strict, &mut trial);
        if let Some(program) = compiled.program {
            findings.list.extend(trial.list);
            break program;
        }
        if drop_types(&mut definition, &compiled.conflicting_types) {
            findings.list.extend(
                trial
                    .list
                    .into_iter()
                    .filter(|finding| finding.code == TYPE_MISMATCH)
                    .map(loosened),
            );
        } else {
            findings.list.extend(trial.errors().cloned());
        }
    };
    lookalikes::report_names(&definition, &mut findings);
    lookalikes::report_titles(&definition, &mut findings);

    let (errors, mut warnings): (Vec<_>, Vec<_>) =
        findings.list.into_iter().partition(|finding| finding.severity == Severity::Error);
    let mut errors_of: HashMap<_, Vec<_>> = HashMap::new();
    for error in locate(file, text, errors) {
        errors_of.entry(error.activity.clone().unwrap_or_default()).or_default().push(error);
    }
    warnings.retain(|warning| {
        warning.activity.as_ref().is_none_or(|name| !errors_of.contains_key(name))
    });
    let refused = refused.into_iter().map(|Activity { name, label, .. }| {
        let mut errors = errors_of.remove(&name.text).unwrap_or_default();
        let shown = label.as_deref().unwrap_or(&name.text);
        for error in &mut errors {
            error.message = format!("the activity `{shown}` can't run: {}", error.message);
        }
        warnings.extend(errors.first().map(|error| Finding {
            severity: Severity::Warning,
            code: "refused_activity",
            span: name.span,
            message: error.message.clone(),
            help: format!("it is left out; `advm check --activity {name}` lists every cause"),
            activity: error.activity.clone(),
        }));
        Refused { name: name.text, label, errors }
    });
    let refused = refused.collect();
    Ok(Loaded {
        file: file.into(),
        definition,
        program,
        warnings: locate(file, text, warnings),
        first,
        refused,
    })
}

/// Takes out the activities with errors, and those that call them.
fn remove_faulty(definition: &mut Definition, findings: &mut Findings) -> Vec<Activity> {
    let mut callers: HashMap<&str, Vec<(&Activity, Span)>> = HashMap::new();
    for caller in &definition.activities {
        for node in &caller.nodes {
            if let NodeKind::Call { activity, .. } = &node.kind {
                callers.entry(&activity.text).or_default().push((caller, node.name.span));
            }
        }
    }
    let mut pending: Vec<_> =
        findings.errors().filter_map(|error| error.activity.clone()).collect();
    let mut faulty: HashSet<_> = pending.iter().cloned().collect();
    while let Some(callee) = pending.pop() {
        for (caller, span) in callers.remove(callee.as_str()).unwrap_or_default() {
            if faulty.insert(caller.name.text.clone()) {
                findings.activity = Some(caller.name.text.clone());
                findings.error(
                    "unsupported",
                    span,
                    format!("it calls `{callee}`, which can't run"),
                    "mend that activity first",
                );
                pending.push(caller.name.text.clone());
            }
        }
    }
    let (removed, kept) = mem::take(&mut definition.activities)
        .into_iter()
        .partition(|activity| faulty.contains(&activity.name.text));
    definition.activities = kept;
    removed
}

/// Removes the types that are declared at `places`. Returns whether there were any.
fn drop_types(definition: &mut Definition, places: &HashSet<Span>) -> bool {
    let mut dropped = false;
    for activity in &mut definition.activities {
        for parameter in activity.inputs.iter_mut().chain(&mut activity.outputs) {
            let removed = parameter.type_name.take_if(|name| places.contains(&name.span));
            dropped |= removed.is_some();
        }
        for types in activity
            .nodes
            .iter_mut()
            .flat_map(|node| [&mut node.input_types, &mut node.output_types])
        {
            let before = types.len();
            types.retain(|pin| !places.contains(&pin.type_name.span));
            dropped |= types.len() < before;
        }
    }
    dropped
}

fn loosened(mismatch: Finding) -> Finding {
    Finding {
        severity: Severity::Warning,
        code: "loose_type",
        message: format!("{}, so that type is left out", mismatch.message),
        help: "give both ends one type, to have it checked".into(),
        ..mismatch
    }
}
