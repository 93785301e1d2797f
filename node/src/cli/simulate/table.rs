//! A simulation's figures, for people.

use advm_runtime::{ActionFigures, SimulationReport};
use unicode_width::UnicodeWidthStr;

use crate::cli::output::{brief, harmless};

const NAME_CHARACTERS: usize = 40;

pub(super) fn of(report: &SimulationReport) -> String {
    let spell = SimulationReport::spell;
    let mut endings = vec![format!("{} completed", report.completed)];
    endings.extend((report.stuck > 0).then(|| format!("{} stuck", report.stuck)));
    endings.extend(
        report.failed.iter().map(|(code, count)| format!("{count} failed with {}", harmless(code))),
    );
    let mut parts = vec![format!(
        "{}: {} instances in {} of virtual time (seed {}): {}\n",
        harmless(&report.activity),
        report.instances,
        spell(report.elapsed),
        report.seed,
        endings.join(", ")
    )];
    let cycle_times = report.cycle_time.map(|it| {
        let figures = [it.mean, it.p50, it.p90, it.p95, it.p99, it.max].map(spell);
        [vec!["cycle time".into()], figures.into()].concat()
    });
    parts.extend(columns(&["", "mean", "p50", "p90", "p95", "p99", "max"], cycle_times));
    let actions = report.actions.iter().map(|it| {
        let times = [it.mean_waiting, it.max_waiting, it.mean_duration].map(spell);
        [vec![name(report, it), it.executions.to_string()], times.into()].concat()
    });
    parts.extend(columns(
        &["action", "executions", "mean wait", "max wait", "mean duration"],
        actions,
    ));
    let pools = report.pools.iter().map(|it| {
        let name = brief(&it.name, NAME_CHARACTERS);
        let busy = format!("{:.1}%", it.utilisation * 100.0);
        vec![name, it.workers.to_string(), busy, spell(it.mean_waiting)]
    });
    parts.extend(columns(&["pool", "workers", "utilisation", "mean wait"], pools));
    parts.extend(bottleneck(report));
    parts.join("\n")
}

fn name(report: &SimulationReport, action: &ActionFigures) -> String {
    let label = brief(&action.label, NAME_CHARACTERS);
    match action.activity == report.activity {
        true => label,
        false => format!("{}: {label}", brief(&action.activity, NAME_CHARACTERS)),
    }
}

fn bottleneck(report: &SimulationReport) -> Option<String> {
    let worst = report.bottleneck.as_ref()?;
    let action =
        report.actions.iter().find(|it| it.activity == worst.activity && it.node == worst.node)?;
    let reason = match &worst.pool {
        Some(pool) => format!("`{}` is the busiest pool", harmless(pool)),
        None => "it takes the most time, and no pool limits any task".into(),
    };
    let mut text = format!("bottleneck: {} ({reason})\n", name(report, action));
    for pool in &report.pools {
        if let Some(load) = pool.load.filter(|load| *load > 1.0) {
            let name = harmless(&pool.name);
            text += &format!(
                "`{name}` gets {load:.2} times the work that it can do, so waits grow until tasks are cancelled or the run ends\n"
            );
        }
    }
    Some(text)
}

/// The first column is set to the left, and the others to the right. `None` without rows.
fn columns(head: &[&str], rows: impl IntoIterator<Item = Vec<String>>) -> Option<String> {
    let head = head.iter().map(ToString::to_string).collect();
    let rows: Vec<Vec<_>> = std::iter::once(head).chain(rows).collect();
    let widest = |column: usize| rows.iter().map(|row| row[column].width()).max().unwrap_or(0);
    let widths: Vec<_> = (0..rows[0].len()).map(widest).collect();
    let line = |row: &Vec<String>| {
        let cells = row.iter().zip(&widths).enumerate().map(|(column, (cell, width))| {
            let padding = " ".repeat(width - cell.width());
            if column == 0 { format!("{cell}{padding}") } else { format!("  {padding}{cell}") }
        });
        cells.collect::<String>() + "\n"
    };
    (rows.len() > 1).then(|| rows.iter().map(line).collect())
}
