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
        _ if is_postgres(url) => crate::postgres::open(url, options).await,
        #[cfg(not(feature = "postgres"))]
        _ if is_postgres(url) => Err("this build has no `postgres` store".into()),
        // The rest of a URL may hold a password.
        Some((scheme, _)) if !scheme.contains(['=', '@']) => {
            Err(format!("this build has no `{scheme:.20}` store; use {KINDS}"))
        }
        _ => Err(format!("a store is named {KINDS}")),
    }
}

/// Whether it is one of libpq's connection strings: a URL, or pairs like `host=db dbname=advm`.
pub fn is_postgres(url: &str) -> bool {
    let is_keyword = |name: &str| {
        !name.is_empty() && name.bytes().all(|byte| byte.is_ascii_lowercase() || byte == b'_')
    };
    matches!(url.split_once(':'), Some(("postgres" | "postgresql", _)))
        || url.split_once('=').is_some_and(|(name, _)| is_keyword(name.trim_ascii()))
}
