//! Takes the model out of a zip archive, such as MagicDraw's `.mdzip`. Nothing is written to disk,
//! and an archive inside it is not opened.

use advm_model::diagnostic::quoted_list;
use advm_protocol::decode_text;
use miniz_oxide::inflate::{TINFLStatus, decompress_to_vec_with_limit};
use rawzip::{CompressionMethod, ZipArchive};

const MAX_UNPACKED_BYTES: usize = 128 << 20;

/// MagicDraw keeps a project's shared packages apart from the others.
const MAGICDRAW_ENTRIES: [&str; 2] =
    ["com.nomagic.magicdraw.uml_model.model", "com.nomagic.magicdraw.uml_model.shared_model"];
const MODEL_ENDINGS: [&str; 6] = [".mdxml", ".xmi", ".uml", ".xml", ".mdj", ".puml"];

/// A diagnostic's code, and its message.
type UnpackError = (&'static str, String);

/// Returns the text of the model in a zip archive.
pub fn unpack(bytes: &[u8]) -> Result<String, UnpackError> {
    let archive = ZipArchive::from_slice(bytes).map_err(damaged)?;
    let mut entries = Vec::new();
    let mut directory = archive.entries();
    while let Some(entry) = directory.next_entry().map_err(damaged)? {
        entries.push((String::from_utf8_lossy(entry.file_path().as_ref()).into_owned(), entry));
    }
    let named = |wanted| entries.iter().find(|(name, _)| name.rsplit('/').next() == Some(wanted));
    let mut models: Vec<_> = MAGICDRAW_ENTRIES.into_iter().filter_map(named).collect();
    if models.is_empty() {
        models.extend(entries.iter().filter(|(name, _)| {
            let name = name.to_lowercase();
            !name.starts_with("__macosx/") && MODEL_ENDINGS.iter().any(|end| name.ends_with(end))
        }));
        if models.len() != 1 {
            let names = quoted_list(entries.iter().map(|(name, _)| name));
            let count = if models.is_empty() { "no" } else { "more than one" };
            return Err((
                "no_activity",
                format!("the zip archive has {count} model: it holds {names}"),
            ));
        }
    }

    let mut text = String::new();
    for (name, entry) in models {
        let packed = archive.get_entry(entry.wayfinder()).map_err(damaged)?;
        let room = MAX_UNPACKED_BYTES.saturating_sub(text.len());
        let contents = match entry.compression_method() {
            _ if entry.flags().is_encrypted() => {
                return Err(("unsupported", format!("`{name}` in the zip archive is encrypted")));
            }
            _ if entry.uncompressed_size_hint() > room as u64 => return Err(too_large(name)),
            CompressionMethod::STORE => packed.data().to_vec(),
            CompressionMethod::DEFLATE => {
                decompress_to_vec_with_limit(packed.data(), entry.uncompressed_size_hint() as usize)
                    .map_err(|error| match error.status {
                        TINFLStatus::HasMoreOutput => {
                            damaged(format!("`{name}` is larger than it declares"))
                        }
                        _ => damaged(error),
                    })?
            }
            other => {
                let message = format!("`{name}` is packed by the method {other}, not by Deflate");
                return Err(("unsupported", message));
            }
        };
        if rawzip::crc32(&contents) != entry.crc32() {
            return Err(damaged(format!("`{name}` doesn't match its checksum")));
        }
        text += &decode_text(&contents)
            .map_err(|error| ("encoding", format!("in `{name}`, {error}")))?;
        text.push('\n');
    }
    Ok(text)
}

fn damaged(cause: impl std::fmt::Display) -> UnpackError {
    ("syntax", format!("the zip archive is damaged: {cause}"))
}

fn too_large(name: &str) -> UnpackError {
    ("too_large", format!("`{name}` unpacks to more than {} MiB", MAX_UNPACKED_BYTES >> 20))
}
