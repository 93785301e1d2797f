//! Makes things go wrong with nodes and the database. The faults of clients and workers are their own.

mod damage;
pub mod injector;
