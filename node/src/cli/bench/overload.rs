//! Starts instances twice as fast as a node can finish them, and then accounts for every one.

use std::time::{Duration, Instant};

use advm_client::{ClientError, InstanceState};
use serde::Serialize;
use tokio::task::JoinSet;

use super::{
    error::BenchError,
    rate,
    served::TIMEOUT,
    steps::{SEQ10, Step},
    stored,
    subject::Subject,
};

const TICK: Duration = Duration::from_millis(2);
const MEMORY_SAMPLES: u32 = 10;

#[derive(Default, Serialize)]
pub(super) struct Figures {
    sustainable_per_s: f64,
    offered_per_s: f64,
    /// Each has its right result in the store, and nothing else is there.
    accepted: u64,
    /// All with 429.
    refused: u64,
    /// At the end of each tenth of the time.
    resident_mb: Vec<Option<f64>>,
    /// From the last start to the last end.
    catch_up_s: f64,
}

pub(super) async fn measure(
    store: &str,
    in_flight: u16,
    length: Duration,
    clients_wait: bool,
) -> Result<Figures, BenchError> {
    let node = Subject::node(store).await?;
    let trial = length.min(Duration::from_secs(6));
    let sustainable_per_s =
        rate::measure(&Subject::of([&node]), SEQ10, in_flight, trial).await?.instances_per_s;
    let mut figures = Figures { sustainable_per_s, ..Figures::default() };

    let began = Instant::now();
    let mut starts = JoinSet::new();
    let mut offered = 0;
    let wait = if clients_wait { TIMEOUT } else { Duration::ZERO };
    let name = format!("overload-{}-", advm_protocol::InstanceId::generate());
    for sample in 1..=MEMORY_SAMPLES {
        while began.elapsed() < length * sample / MEMORY_SAMPLES {
            tokio::time::sleep(TICK).await;
            let due = (2.0 * sustainable_per_s * began.elapsed().as_secs_f64()) as i64;
            for n in offered..due {
                let client = node.client.clone();
                let id = format!("{name}{n:010}");
                starts.spawn(async move {
                    client.start_and_wait(Some(&id), SEQ10.name, Step::from(n), wait).await
                });
            }
            offered = due;
            while let Some(answer) = starts.try_join_next() {
                figures.count(answer?)?;
            }
        }
        figures.resident_mb.push(node.resident_mb());
    }
    figures.offered_per_s = offered as f64 / began.elapsed().as_secs_f64();

    let began = Instant::now();
    while let Some(answer) = starts.join_next().await {
        figures.count(answer?)?;
    }
    stored::until_no_seq10_runs(&node.client).await?;
    figures.catch_up_s = began.elapsed().as_secs_f64();
    stored::check_seq10(&node.client, &name, figures.accepted).await?;
    node.stop().await?;
    Ok(figures)
}

impl Figures {
    fn count(&mut self, answer: Result<InstanceState, ClientError>) -> Result<(), BenchError> {
        match answer {
            Ok(_) => self.accepted += 1,
            Err(ClientError::Refused { status: 429, .. }) => self.refused += 1,
            Err(error) => return Err(error.into()),
        }
        Ok(())
    }
}
