use std::borrow::Cow;

use encoding_rs::{DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE};

/// Why some bytes are not text.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{cause}")]
#[non_exhaustive]
pub struct DecodeError {
    /// The text up to the fault.
    pub readable: String,
    cause: String,
}

/// Decodes a file by its byte-order mark or XML declaration, and otherwise as UTF-8.
///
/// A legacy code page that the file doesn't declare is refused: a guess could change names and
/// values in silence.
pub fn decode_text(bytes: &[u8]) -> Result<Cow<'_, str>, DecodeError> {
    let refuse = |cause: String| DecodeError { readable: String::new(), cause };
    let (encoding, mark) = match (bytes, Encoding::for_bom(bytes)) {
        ([0xFF, 0xFE, 0, 0, ..] | [0, 0, 0xFE, 0xFF, ..], _) => {
            return Err(refuse("the text is UTF-32, which is not supported".into()));
        }
        (_, Some(marked)) => marked,
        ([1..=127, 0, ..], _) => (UTF_16LE, 0),
        ([0, 1..=127, ..], _) => (UTF_16BE, 0),
        _ => match declared_encoding(bytes) {
            // A declaration that reads as ASCII is not in UTF-16, whatever it says.
            Some(label) => match Encoding::for_label_no_replacement(label.as_bytes()) {
                Some(encoding) => (encoding.output_encoding(), 0),
                None => return Err(refuse(format!("the declared encoding `{label}` is unknown"))),
            },
            None => (UTF_8, 0),
        },
    };
    let body = &bytes[mark..];
    encoding.decode_without_bom_handling_and_without_replacement(body).ok_or_else(|| {
        let readable = readable_prefix(encoding, body);
        let line = readable.matches('\n').count() + 1;
        DecodeError { readable, cause: format!("line {line} is not valid {}", encoding.name()) }
    })
}

fn declared_encoding(bytes: &[u8]) -> Option<&str> {
    let declaration = bytes.strip_prefix(b"<?xml")?.split(|&byte| byte == b'>').next()?;
    let (_, rest) = str::from_utf8(declaration).ok()?.split_once("encoding")?;
    rest.split(['"', '\'']).nth(1)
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
        for source in [text.to_owned(), format!("\u{FEFF}{text}")] {
            let little: Vec<u8> = source.encode_utf16().flat_map(u16::to_le_bytes).collect();
            let big: Vec<u8> = source.encode_utf16().flat_map(u16::to_be_bytes).collect();
            for bytes in [source.as_bytes(), &little, &big] {
                assert_eq!(decode_text(bytes).unwrap(), text);
            }
        }
    }

    #[test]
    fn a_code_page_must_be_declared() {
        let declared = decode_text(b"<?xml version='1.0' encoding='windows-1252'?><a>\xE9</a>");
        assert!(declared.unwrap().ends_with("<a>é</a>"));
        let error = decode_text(b"a: 1\nb: caf\xE9\n").unwrap_err();
        assert_eq!(error.to_string(), "line 2 is not valid UTF-8");
        assert_eq!(error.readable, "a: 1\nb: caf");
    }
}
