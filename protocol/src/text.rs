use std::borrow::Cow;

use encoding_rs::{DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE};

const MARK: char = '\u{FEFF}';

/// Why some bytes are not text.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{cause}")]
#[non_exhaustive]
pub struct DecodeError {
    /// The text up to the fault.
    pub readable: String,
    cause: String,
}

/// Decodes a file by its byte-order mark, its XML declaration or a first line like
/// `# coding: latin1`, and otherwise as UTF-8.
///
/// A legacy code page that the file doesn't declare is refused: a guess could change names and
/// values unnoticed.
pub fn decode_text(bytes: &[u8]) -> Result<Cow<'_, str>, DecodeError> {
    decode_text_or(bytes, None)
}

/// Like [`decode_text`], but bytes that declare nothing and aren't UTF-8 are in the encoding
/// `charset`, which came with them from elsewhere.
pub fn decode_text_or<'a>(
    bytes: &'a [u8],
    charset: Option<&str>,
) -> Result<Cow<'a, str>, DecodeError> {
    let refuse = |cause: String| DecodeError { readable: String::new(), cause };
    let (encoding, mark) = match (bytes, Encoding::for_bom(bytes)) {
        ([0xFF, 0xFE, 0, 0, ..] | [1..=127, 0, 0, 0, ..], _) => {
            return utf32(bytes, u32::from_le_bytes);
        }
        ([0, 0, 0xFE, 0xFF, ..] | [0, 0, 0, 1..=127, ..], _) => {
            return utf32(bytes, u32::from_be_bytes);
        }
        (_, Some(marked)) => marked,
        ([1..=127, 0, ..], _) => (UTF_16LE, 0),
        ([0, 1..=127, ..], _) => (UTF_16BE, 0),
        _ => {
            match declared_encoding(bytes).or(charset.filter(|_| str::from_utf8(bytes).is_err())) {
                // A declaration that reads as ASCII is not in UTF-16, whatever it says.
                Some(label) => match encoding_named(label) {
                    Some(encoding) if belies_its_declaration(bytes) => {
                        if may_be_either(bytes, encoding) {
                            return Err(refuse(format!(
                                "the file declares `{label}`, but is valid UTF-8 too and reads differently so"
                            )));
                        }
                        (UTF_8, 0)
                    }
                    Some(encoding) => (encoding.output_encoding(), 0),
                    None => {
                        return Err(refuse(format!("the declared encoding `{label}` is unknown")));
                    }
                },
                None => (UTF_8, 0),
            }
        }
    };
    let mut body = &bytes[mark..];
    // A tool that doesn't know of the mark may have added another.
    while let Some(rest) = body.strip_prefix(&bytes[..mark]).filter(|_| mark > 0) {
        body = rest;
    }
    let text = encoding.decode_without_bom_handling_and_without_replacement(body);
    text.ok_or_else(|| invalid(readable_prefix(encoding, body), encoding.name()))
}

/// Whether a file declares a code page but is UTF-8, as [`decode_text`] then reads it. Text in a
/// code page is hardly ever valid UTF-8, but an editor may have saved the file again.
pub fn belies_its_declaration(bytes: &[u8]) -> bool {
    let declared = declared_encoding(bytes).and_then(encoding_named);
    declared.is_some_and(|encoding| encoding.output_encoding() != UTF_8)
        && !bytes.is_ascii()
        && str::from_utf8(bytes).is_ok()
}

/// Whether valid UTF-8 could as well be in the declared encoding. Some East Asian characters have the
/// same two bytes as a Greek or Cyrillic letter in UTF-8. Longer sequences hardly ever match by chance.
fn may_be_either(bytes: &[u8], declared: &'static Encoding) -> bool {
    !declared.is_single_byte()
        && bytes.iter().all(|&byte| byte < 0xE0)
        && declared.decode_without_bom_handling_and_without_replacement(bytes).is_some()
}

/// Knows the web's labels, and also the Java and Windows names that UML tools write.
fn encoding_named(label: &str) -> Option<&'static Encoding> {
    let known = |label: &str| Encoding::for_label_no_replacement(label.as_bytes());
    known(label).or_else(|| {
        let label = label.trim().to_ascii_lowercase().replace('_', "-");
        let label = label.strip_prefix("x-").unwrap_or(&label);
        let page = ["ms", "cp", "windows"].iter().find_map(|prefix| label.strip_prefix(prefix));
        match page.map(|page| page.trim_start_matches('-')) {
            Some("932") => known("shift_jis"),
            Some("936" | "win-936") => known("gbk"),
            Some("950") => known("big5"),
            Some("65001") => Some(UTF_8),
            Some(page) => known(&format!("windows-{page}")),
            None if label == "euc-cn" => known("gbk"),
            None => known(label),
        }
    })
}

fn utf32(bytes: &[u8], number: fn([u8; 4]) -> u32) -> Result<Cow<'_, str>, DecodeError> {
    let (units, rest) = bytes.as_chunks();
    let text: String = units.iter().map_while(|&unit| char::from_u32(number(unit))).collect();
    if text.chars().count() < units.len() || !rest.is_empty() {
        return Err(invalid(text, "UTF-32"));
    }
    Ok(text.trim_start_matches(MARK).to_owned().into())
}

fn invalid(readable: String, encoding: &str) -> DecodeError {
    let line = readable.matches('\n').count() + 1;
    DecodeError { readable, cause: format!("line {line} is not valid {encoding}") }
}

fn declared_encoding(bytes: &[u8]) -> Option<&str> {
    if let Some(declaration) = bytes.trim_ascii_start().strip_prefix(b"<?xml") {
        let declaration = declaration.split(|&byte| byte == b'>').next()?;
        let (_, rest) = str::from_utf8(declaration).ok()?.split_once("encoding")?;
        return rest.split(['"', '\'']).nth(1);
    }
    let comment = bytes.strip_prefix(b"#")?.split(|&byte| byte == b'\n').next()?;
    let words = str::from_utf8(comment).ok()?.trim_start_matches([' ', '-', '*']);
    let label =
        words.trim_start_matches("en").strip_prefix("coding:")?.split_whitespace().next()?;
    Some(if label.eq_ignore_ascii_case("latin-1") { "latin1" } else { label })
}

fn readable_prefix(encoding: &'static Encoding, mut bytes: &[u8]) -> String {
    let mut decoder = encoding.new_decoder_without_bom_handling();
    let mut text = String::new();
    loop {
        text.reserve(bytes.len() + 4);
        match decoder.decode_to_string_without_replacement(bytes, &mut text, true) {
            (DecoderResult::OutputFull, read) => bytes = &bytes[read..],
            _ => return text,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn marks_and_utf16_give_the_same_text() {
        let text = "a: größe\n";
        for source in [text.to_owned(), format!("{MARK}{text}"), format!("{MARK}{MARK}{text}")] {
            let little: Vec<u8> = source.encode_utf16().flat_map(u16::to_le_bytes).collect();
            let big: Vec<u8> = source.encode_utf16().flat_map(u16::to_be_bytes).collect();
            let wide: Vec<u8> = source.chars().flat_map(|c| u32::from(c).to_le_bytes()).collect();
            for bytes in [source.as_bytes(), &little, &big, &wide] {
                assert_eq!(decode_text(bytes).unwrap(), text);
            }
        }
    }

    #[test]
    fn an_east_asian_code_page_goes_by_any_of_its_names_unless_the_bytes_are_utf8() {
        let file = |label: &str, text: &[u8]| {
            [format!("<?xml version='1.0' encoding='{label}'?>").as_bytes(), text].concat()
        };
        for label in ["MS949", "cp949", "x-windows-949", "EUC_KR"] {
            assert!(decode_text(&file(label, b"\xC1\xD6\xB9\xAE")).unwrap().ends_with("주문"));
        }
        assert!(decode_text(&file("MS936", b"\xB6\xA9\xB5\xA5")).unwrap().ends_with("订单"));
        let saved_again = file("GBK", "订单".as_bytes());
        assert!(belies_its_declaration(&saved_again));
        assert!(decode_text(&saved_again).unwrap().ends_with("订单"));
        let either = decode_text(&file("GBK", "λ".as_bytes())).unwrap_err();
        assert!(either.to_string().contains("valid UTF-8 too"));
    }

    #[test]
    fn a_code_page_must_be_declared() {
        let declared = decode_text(b"<?xml version='1.0' encoding='windows-1252'?><a>\xE9</a>");
        assert!(declared.unwrap().ends_with("<a>é</a>"));
        assert!(decode_text(b"# -*- coding: latin-1 -*-\na: \xE9").unwrap().ends_with("a: é"));
        assert_eq!(decode_text_or(b"\xE4\xE0", Some("windows-1251")).unwrap(), "да");
        assert_eq!(decode_text_or("да".as_bytes(), Some("iso-8859-1")).unwrap(), "да");
        let error = decode_text(b"a: 1\nb: caf\xE9\n").unwrap_err();
        assert_eq!(error.to_string(), "line 2 is not valid UTF-8");
        assert_eq!(error.readable, "a: 1\nb: caf");
    }
}
