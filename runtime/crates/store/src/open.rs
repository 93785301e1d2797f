//! Opens the store that a URL names.

use std::sync::Arc;

use crate::{
    contract::store::{OpenStore, StoreOptions},
    memory::MemoryStore,
};

const KINDS: &str = "`sqlite:PATH`, `postgres://…` or `memory`";

/// The error says why `url` can't be opened.
pub async fn open(url: &str, options: StoreOptions) -> Result<OpenStore, String> {
    match url.split_once(':') {
        _ if url == "memory" => {
            Ok(OpenStore { store: Arc::new(MemoryStore::new(options.partitions)), link: None })
        }
        #[cfg(feature = "sqlite")]
        Some(("sqlite", path)) => {
            let path = path.strip_prefix("//").unwrap_or(path);
            let store = crate::sqlite::SqliteStore::open(path.as_ref(), options.partitions)?;
            Ok(OpenStore { store: Arc::new(store), link: None })
        }
        #[cfg(feature = "postgres")]
        Some(("postgres" | "postgresql", _)) => crate::postgres::open(url, options).await,
        // The rest of a URL may hold a password.
        Some((scheme, _)) => Err(format!("this build has no `{scheme:.20}` store; use {KINDS}")),
        None => Err(format!("a store is named {KINDS}")),
    }
}
