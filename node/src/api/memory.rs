//! How much memory large values may take before the node refuses more of them.

use std::sync::LazyLock;

use advm_protocol::memory_in_large_values;

use super::problem::Problem;

/// The rest is for bodies, replies, commits, models and the copies that each of them makes.
static LIMIT: LazyLock<usize> =
    LazyLock::new(|| usize::try_from(memory_of_process() / 4).unwrap_or(usize::MAX));

/// Where the system doesn't say.
const ASSUMED_MEMORY: u64 = 8 << 30;

/// What a large value is for.
#[derive(Clone, Copy)]
pub(super) enum Purpose {
    /// It is refused at half the limit, so that a full node can still finish what it has.
    NewWork,
    Other,
}

pub(super) fn check_room(purpose: Purpose) -> Result<(), Problem> {
    let limit = match purpose {
        Purpose::NewWork => *LIMIT / 2,
        Purpose::Other => *LIMIT,
    };
    if memory_in_large_values() <= limit {
        return Ok(());
    }
    Err(Problem::overloaded(format!(
        "large values take over {} MiB of this node's memory already",
        limit >> 20
    )))
}

/// The least of the machine's memory, the container's, and the limits of the process.
#[cfg(target_os = "linux")]
fn memory_of_process() -> u64 {
    use rustix::process::{Resource, getrlimit};

    let read = |path: &str| std::fs::read_to_string(path).ok();
    let machine = read("/proc/meminfo").and_then(|text| {
        let kibibytes = text.strip_prefix("MemTotal:")?.split_whitespace().next()?;
        kibibytes.parse::<u64>().ok()?.checked_mul(1024)
    });
    let container = ["/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"]
        .map(|path| read(path)?.trim().parse().ok());
    let process = [Resource::As, Resource::Data].map(|resource| getrlimit(resource).current);
    let limits = container.into_iter().chain(process).flatten();
    limits.fold(machine.unwrap_or(ASSUMED_MEMORY), u64::min)
}

#[cfg(not(target_os = "linux"))]
fn memory_of_process() -> u64 {
    ASSUMED_MEMORY
}
