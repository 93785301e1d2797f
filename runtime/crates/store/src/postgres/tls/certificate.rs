//! An X.509 certificate of any version, and the signatures that its key can check.

use rustls::pki_types::SignatureVerificationAlgorithm;
use x509_cert::{
    TbsCertificate,
    der::{
        self, Decode, Encode, Reader, SliceReader,
        asn1::{AnyRef, BitStringRef},
        oid::AssociatedOid,
    },
    name::Name,
};

pub(super) type Algorithms<'a> = &'a [&'static dyn SignatureVerificationAlgorithm];

#[derive(Debug)]
pub(super) struct Certificate {
    pub signed: Signed,
    pub fields: TbsCertificate,
    pub public_key: PublicKey,
}

/// The outside of a certificate or a revocation list.
#[derive(Debug, PartialEq)]
pub(super) struct Signed {
    /// The very bytes that were signed.
    pub body: Vec<u8>,
    algorithm: Vec<u8>,
    signature: Vec<u8>,
}

#[derive(Debug)]
pub(super) struct PublicKey {
    /// The whole `SubjectPublicKeyInfo`.
    pub der: Vec<u8>,
    algorithm: Vec<u8>,
    bits: Vec<u8>,
}

impl Certificate {
    pub fn parse(der: &[u8]) -> der::Result<Self> {
        let signed = Signed::parse(der)?;
        let fields = TbsCertificate::from_der(&signed.body)?;
        let key = &fields.subject_public_key_info;
        let public_key = PublicKey {
            der: key.to_der()?,
            algorithm: AnyRef::from_der(&key.algorithm.to_der()?)?.value().into(),
            bits: key.subject_public_key.raw_bytes().into(),
        };
        Ok(Self { signed, fields, public_key })
    }

    pub fn extension<'a, T: Decode<'a> + AssociatedOid>(&'a self) -> Result<Option<T>, String> {
        let found = self.fields.get::<T>();
        let found = found.map_err(|_| self.fault("has an extension that can't be read"))?;
        Ok(found.map(|(_is_critical, extension)| extension))
    }

    pub fn is_self_issued(&self) -> bool {
        is_same_name(&self.fields.subject, &self.fields.issuer)
    }

    /// Whether `signed`, which names `issuer`, comes from this certificate's owner.
    pub fn has_signed(&self, signed: &Signed, issuer: &Name, algorithms: Algorithms<'_>) -> bool {
        let fitting = algorithms.iter().filter(|it| *it.signature_alg_id() == *signed.algorithm);
        is_same_name(&self.fields.subject, issuer)
            && self.public_key.verifies(&signed.body, &signed.signature, fitting)
    }

    /// A sentence about this certificate.
    pub fn fault(&self, predicate: &str) -> String {
        format!("the certificate of `{:.200}` {predicate}", self.fields.subject.to_string())
    }
}

impl Signed {
    pub fn parse(der: &[u8]) -> der::Result<Self> {
        let mut reader = SliceReader::new(AnyRef::from_der(der)?.value())?;
        let body = reader.tlv_bytes()?.into();
        let algorithm = AnyRef::decode(&mut reader)?.value().into();
        let signature = BitStringRef::decode(&mut reader)?.raw_bytes().into();
        reader.finish(Self { body, algorithm, signature })
    }
}

impl PublicKey {
    /// Tries those of `algorithms` that are for this kind of key.
    pub fn verifies<'a>(
        &self,
        message: &[u8],
        signature: &[u8],
        algorithms: impl Iterator<Item = &'a &'static dyn SignatureVerificationAlgorithm>,
    ) -> bool {
        let mut fitting = algorithms.filter(|it| *it.public_key_alg_id() == *self.algorithm);
        fitting.any(|it| it.verify_signature(&self.bits, message, signature).is_ok())
    }
}

/// As text, because one name can be written with several string types.
fn is_same_name(one: &Name, other: &Name) -> bool {
    one == other || one.to_string().eq_ignore_ascii_case(&other.to_string())
}
