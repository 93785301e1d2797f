//! XMI, with the XML below it and the zip archives around it.

#![no_main]

use std::io::{self, Write};

use advm_fuzz::{literals::literals, models, mutate::mutate_text, seeds, uml, uml_samples::*};
use advm_model::format::Format;
use libfuzzer_sys::{Corpus, fuzz_mutator, fuzz_target};
use rawzip::{CompressionMethod, ZipArchiveWriter};

fuzz_target!(init: seeds::write_if_asked(files), |file: &[u8]| -> Corpus {
    if file.starts_with(b"PK") {
        models::check(file);
        return Corpus::Keep;
    }
    models::check_if(|format| matches!(format, Some(Format::Xmi)), file)
});

fuzz_mutator!(|data: &mut [u8], size: usize, max_size: usize, seed: u32| {
    mutate_text(data, size, max_size, seed)
});

fn files() -> Vec<Vec<u8>> {
    let activities =
        [signals(), timeout(), handled(), expansion(), doubling(true), conditional(), filter()];
    let mut texts = activities.map(|parts| uml::main(&parts)).to_vec();
    texts.extend([calculator(), everything()]);
    for text in literals("tests/suite/import") {
        if text.starts_with("<?xml") || text.starts_with("<xmi:XMI") {
            texts.push(text);
        } else if text.starts_with('<') {
            texts.push(uml::main(&[uml::actions("a b"), uml::controls("a>b"), text]));
        }
    }
    // With a line for each tag, the mutations of lines move elements about.
    let mut files = Vec::from_iter(texts.iter().map(|it| it.replace("><", ">\n<").into_bytes()));
    let small = uml::main(&[uml::actions("a")]);
    let utf16 = format!("\u{FEFF}{small}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    files.extend([
        utf16,
        zip("model.uml", CompressionMethod::STORE, &small),
        zip("com.nomagic.magicdraw.uml_model.model", CompressionMethod::DEFLATE, &small),
    ]);
    files
}

fn zip(name: &str, method: CompressionMethod, text: &str) -> Vec<u8> {
    let mut bytes = Vec::new();
    let mut archive = ZipArchiveWriter::new(&mut bytes);
    let (mut entry, config) = archive.new_file(name).compression_method(method).start().unwrap();
    let mut checksum = config.wrap(io::sink());
    checksum.write_all(text.as_bytes()).unwrap();
    let packed = match method {
        CompressionMethod::DEFLATE => miniz_oxide::deflate::compress_to_vec(text.as_bytes(), 1),
        _ => text.as_bytes().to_vec(),
    };
    entry.write_all(&packed).unwrap();
    entry.finish(checksum.finish().unwrap().1).unwrap();
    archive.finish().unwrap();
    bytes
}
