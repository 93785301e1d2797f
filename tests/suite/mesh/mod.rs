//! Life among other services: calling them, behind their proxies, and inside their programs.

mod hosts;
mod proxies;
mod services;

use std::time::Duration;

use serde_json::{Value as Json, json};

use crate::{node::*, support::*};
