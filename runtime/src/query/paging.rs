//! The arguments that all lists share.

use crate::error::Error;

pub(crate) fn parse_cursor<T: std::str::FromStr>(cursor: Option<&str>) -> Result<Option<T>, Error> {
    let parse = |text: &str| text.parse().map_err(|_| bad_cursor());
    cursor.filter(|text| !text.is_empty()).map(parse).transpose()
}

pub(crate) fn bad_cursor() -> Error {
    Error::BadInput("`cursor` must be the `next` of an earlier page".into())
}

pub(crate) fn page_size(limit: Option<usize>) -> Result<usize, Error> {
    match limit.unwrap_or(100) {
        0 => Err(Error::BadInput("`limit` must be at least 1".into())),
        limit => Ok(limit.min(1000)),
    }
}
