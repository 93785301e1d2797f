//! What every part of a run shares: its random numbers, its time, and the record of what happened.

pub mod clock;
pub mod fault;
pub mod logs;
pub mod promise;
pub mod state;
pub mod timeline;
