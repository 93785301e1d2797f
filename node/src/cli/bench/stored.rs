//! Reads back the instances that a workload has left in a store.

use advm_client::{Client, InstanceFilter, InstanceState, Status};

use super::{
    error::BenchError,
    served::TIMEOUT,
    steps::{self, SEQ10},
};

/// Calls `visit` with every instance that passes the filter.
pub(super) async fn visit_all(
    client: &Client,
    mut filter: InstanceFilter,
    mut visit: impl FnMut(InstanceState) -> Result<(), BenchError>,
) -> Result<(), BenchError> {
    filter.limit = Some(1000);
    loop {
        let page = client.instances(&filter).await?;
        for instance in page.instances {
            visit(instance)?;
        }
        filter.cursor = page.next;
        if filter.cursor.is_none() {
            return Ok(());
        }
    }
}

/// Checks that there are `count` instances of `seq10` whose ids have the prefix, all with right results.
pub(super) async fn check_seq10(
    client: &Client,
    prefix: &str,
    count: u64,
) -> Result<(), BenchError> {
    let mut filter = InstanceFilter::default();
    filter.activity = Some(SEQ10.name.into());
    let mut stored = 0;
    let check = |instance: InstanceState| {
        if !instance.id.as_str().starts_with(prefix) {
            return Ok(());
        }
        stored += 1;
        let expected = (SEQ10.result)(steps::input_of(&instance)?);
        steps::check(instance.status, &instance.outputs, expected)
    };
    visit_all(client, filter, check).await?;
    if stored != count {
        return Err(format!("{count} were accepted, and {stored} are stored").into());
    }
    Ok(())
}

pub(super) async fn until_no_seq10_runs(client: &Client) -> Result<(), BenchError> {
    let mut running = InstanceFilter::default();
    running.status = Some(Status::Running);
    running.activity = Some(SEQ10.name.into());
    running.limit = Some(1);
    while let Some(instance) = client.instances(&running).await?.instances.pop() {
        client.instance(instance.id.as_str(), TIMEOUT).await?;
    }
    Ok(())
}
