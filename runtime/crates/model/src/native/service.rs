//! The request of an `http` action.

/// The request that an `http` action makes. Only the node that runs it knows the service's address.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ServiceCall {
    /// The service's name.
    pub service: String,
    /// `GET`, `POST`, `PUT`, `PATCH` or `DELETE`.
    pub method: String,
    /// What follows the service's address. It starts with one `/`, can't climb out of that address,
    /// and may end in a query.
    pub path: String,
}

impl ServiceCall {
    pub(crate) const METHODS: [&str; 5] = ["GET", "POST", "PUT", "PATCH", "DELETE"];
    pub(crate) const DEFAULT_METHOD: &str = "POST";

    /// Says why `path` is not a valid path under a service.
    pub(crate) fn check_path(path: &str) -> Result<(), &'static str> {
        if !path.starts_with('/') || path.starts_with("//") {
            return Err("it must start with exactly one `/`");
        }
        if path.contains(|c: char| c.is_whitespace() || c.is_control() || matches!(c, '\\' | '#')) {
            return Err("it holds white space, a control character, `\\` or `#`");
        }
        // A server may decode these before it resolves the path, and a proxy before it may too.
        let mut plain = path.split('?').next().unwrap_or(path).to_ascii_lowercase();
        while plain.contains("%25") {
            plain = plain.replace("%25", "%");
        }
        let plain = plain.replace("%2e", ".").replace("%2f", "/").replace("%5c", "/");
        // Some servers cut a segment's parameters off first.
        if plain.split('/').any(|segment| segment.split(';').next() == Some("..")) {
            return Err("it has a `..` segment");
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_path_stays_under_its_service() {
        for path in ["/", "/a/b.c", "/a..b/...", "/a?up=../x", "/gr%C3%B6%C3%9Fe"] {
            assert_eq!(ServiceCall::check_path(path), Ok(()), "{path}");
        }
        let climbing =
            ["/..", "/a/../b", "/%2e%2E/b", "/.%2e", "/a%2f..%5cb", "/%252e./", "/..;/b"];
        let malformed = ["", "a", "//host", "/a\\b", "/a#b", "/a b", "/a\u{7}", "/..?a"];
        for path in climbing.into_iter().chain(malformed) {
            assert!(ServiceCall::check_path(path).is_err(), "{path}");
        }
    }
}
