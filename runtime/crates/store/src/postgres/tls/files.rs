//! Reads the files that a policy names.

use std::{
    fmt::Display,
    fs,
    path::{Path, PathBuf},
    time::SystemTime,
};

use rustls::{
    crypto::CryptoProvider,
    pki_types::{CertificateDer, CertificateRevocationListDer, PrivateKeyDer, pem::PemObject},
    sign::CertifiedKey,
};

use crate::postgres::tls::{
    certificate::Certificate,
    policy::{Authorities, Identity, Policy},
    revocation::RevocationList,
};

/// When each file was last changed.
pub(super) type ChangeTimes = Vec<Option<SystemTime>>;

pub(super) fn change_times(policy: &Policy) -> ChangeTimes {
    let mut paths = revocation_paths(policy).unwrap_or_default();
    if let Some(Authorities::File(path)) = &policy.authorities {
        paths.push(path.clone());
    }
    if let Some(identity) = &policy.identity {
        paths.extend([identity.certificate.clone(), identity.key.clone()]);
    }
    paths.iter().map(|path| path.metadata().and_then(|it| it.modified()).ok()).collect()
}

pub(super) fn authorities(source: &Authorities) -> Result<Vec<CertificateDer<'static>>, String> {
    match source {
        Authorities::File(path) => pem_items(path, "certificate"),
        Authorities::System => Some(rustls_native_certs::load_native_certs().certs)
            .filter(|certificates| !certificates.is_empty())
            .ok_or("this system has no authorities for TLS; name one with `sslrootcert`".into()),
    }
}

pub(super) fn revocation_lists(policy: &Policy) -> Result<Vec<RevocationList>, String> {
    let mut lists = Vec::new();
    for path in revocation_paths(policy)? {
        for der in pem_items::<CertificateRevocationListDer>(&path, "revocation list")? {
            lists.push(RevocationList::parse(&der).map_err(|cause| unusable(&path, cause))?);
        }
    }
    Ok(lists)
}

pub(super) fn identity(
    Identity { certificate, key: key_path, .. }: &Identity,
    provider: &CryptoProvider,
) -> Result<CertifiedKey, String> {
    let chain: Vec<CertificateDer> = pem_items(certificate, "certificate")?;
    let key = provider.key_provider.load_private_key(private_key(key_path)?);
    let key = key.map_err(|error| unusable(key_path, error))?;
    // rustls would compare them too, but it can't read a certificate of version 1.
    if let (Ok(own), Some(public_key)) = (Certificate::parse(&chain[0]), key.public_key())
        && own.public_key.der != *public_key
    {
        return Err(unusable(
            key_path,
            format!("it is not the key of `{}`", certificate.display()),
        ));
    }
    Ok(CertifiedKey::new(chain, key))
}

/// In PEM or DER.
fn private_key(path: &Path) -> Result<PrivateKeyDer<'static>, String> {
    let content = fs::read(path).map_err(|error| unusable(path, error))?;
    let text = String::from_utf8_lossy(&content);
    if text.contains("BEGIN ENCRYPTED") || text.contains("4,ENCRYPTED") {
        return Err(unusable(
            path,
            "advm can't read an encrypted key; decrypt it with `openssl pkey`",
        ));
    }
    #[cfg(unix)]
    if let Ok(metadata) = path.metadata() {
        use std::os::unix::fs::MetadataExt;
        // libpq refuses such a key. It lets root share one with a group.
        let forbidden = if metadata.uid() == 0 { 0o037 } else { 0o077 };
        if metadata.mode() & forbidden != 0 {
            tracing::warn!("others have access to the key `{}`; `chmod 600` it", path.display());
        }
    }
    // The parser's own errors can quote the file.
    let key = PrivateKeyDer::from_pem_slice(&content).ok();
    (key.or_else(|| PrivateKeyDer::try_from(content).ok()))
        .ok_or_else(|| unusable(path, "it holds no private key"))
}

fn revocation_paths(policy: &Policy) -> Result<Vec<PathBuf>, String> {
    let mut paths = Vec::new();
    if let Some(folder) = &policy.revocation_folder {
        let entries = fs::read_dir(folder).map_err(|error| unusable(folder, error))?;
        paths.extend(entries.flatten().map(|entry| entry.path()).filter(|it| is_hashed_list(it)));
        if paths.is_empty() {
            return Err(unusable(
                folder,
                "it holds no revocation list; run `openssl rehash` on it",
            ));
        }
        paths.sort();
    }
    paths.extend(policy.revocation_file.clone());
    Ok(paths)
}

/// `openssl rehash` names them like `1a2b3c4d.r0`.
fn is_hashed_list(path: &Path) -> bool {
    let number = path.extension().and_then(|extension| extension.to_str()?.strip_prefix('r'));
    number.is_some_and(|number| number.parse::<u32>().is_ok())
}

/// At least one.
fn pem_items<T: PemObject>(path: &Path, kind: &str) -> Result<Vec<T>, String> {
    let items: Result<Vec<T>, _> = T::pem_file_iter(path).and_then(Iterator::collect);
    match items.map_err(|error| unusable(path, error))? {
        items if items.is_empty() => Err(unusable(path, format!("it holds no {kind}"))),
        items => Ok(items),
    }
}

fn unusable(path: &Path, cause: impl Display) -> String {
    format!("can't use `{}` for TLS: {cause}", path.display())
}
