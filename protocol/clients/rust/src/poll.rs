//! The bodies of `POST /v1/tasks/poll`, which stores results and leases tasks.

use advm_protocol::{OfferedTask, Values};
use serde::{Deserialize, Serialize};

#[derive(Serialize)]
pub(crate) struct PollRequest<'a> {
    pub tasks: &'a [String],
    pub max: usize,
    /// In seconds.
    pub lease: f64,
    /// In seconds.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub wait: Option<f64>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub complete: Vec<Completion<'a>>,
}

#[derive(Serialize)]
pub(crate) struct Completion<'a> {
    pub id: &'a str,
    pub outputs: &'a Values,
}

#[derive(Default, Deserialize)]
pub(crate) struct PollReply {
    pub tasks: Vec<OfferedTask>,
    /// One for each of the request's results, in their order.
    #[serde(default)]
    pub completed: Vec<Receipt>,
}

#[derive(Deserialize)]
pub(crate) struct Receipt {
    pub status: u16,
}
