//! Signals and migration.

use advm_protocol::{InstanceId, Migration, MigrationReport, SignalReceipt, SignalStatus, Value};
use serde::Serialize;

use super::Instance;
use crate::{
    Error,
    actors::{Answer, Request},
    desk::Access,
    store::Signal,
    trace::caller_context,
};
use advm_model::native::MAX_SIGNAL_NAME_BYTES;
use advm_vm::SignalKey;

impl Instance {
    /// Sends it a signal. That goes to an `accept` of its name, or waits for one.
    pub async fn signal(
        &self,
        name: &str,
        payload: impl Serialize,
    ) -> Result<SignalReceipt, Error> {
        // In a cluster the request may be made twice, so even this one needs a key.
        let mut receipt =
            self.signal_with_key(InstanceId::generate().as_str(), name, payload).await?;
        receipt.repeated = false;
        Ok(receipt)
    }

    /// Like [`signal`](Self::signal), but safe to repeat: the same `key` and name again add
    /// nothing, and tell where the first is now. An instance remembers its last 1,000 keys.
    pub async fn signal_with_key(
        &self,
        key: &str,
        name: &str,
        payload: impl Serialize,
    ) -> Result<SignalReceipt, Error> {
        if name.is_empty() || name.len() > MAX_SIGNAL_NAME_BYTES || key.is_empty() {
            let rule = format!(
                "a signal's name has 1 to {MAX_SIGNAL_NAME_BYTES} bytes, and its key can't be empty"
            );
            return Err(Error::BadInput(rule));
        }
        let sender = caller_context(self.engine.0.services.setup.tracer.as_ref());
        let key = SignalKey::of(&[name, key]);
        let signal =
            Signal { name: name.into(), payload: self::payload(payload)?, key, from: None, sender };
        match self.request(Request::Signal(signal)).await? {
            Some(Answer::Signal(_, Some(receipt))) => Ok(receipt),
            _ if self.record()?.delivered_signals.contains(&key) => {
                let mut receipt = SignalReceipt::default();
                (receipt.status, receipt.repeated) = (SignalStatus::Delivered, true);
                Ok(receipt)
            }
            _ => Err(Error::InstanceEnded(self.id().clone())),
        }
    }

    /// Moves it to another version of its model, with all its tokens or not at all.
    ///
    /// Tasks, timers and children go on as they began. A failed instance stays so until it is retried.
    pub async fn migrate(&self, mut migration: Migration) -> Result<MigrationReport, Error> {
        let (activity, wanted) = (self.record()?.activity.clone(), migration.version.take());
        let version = self
            .engine
            .desk()
            .ask(Access::Read, move |session| match wanted {
                Some(id) => session.named_version(&id),
                None => session.current_version(&activity),
            })
            .await?;
        if let Ok(place) = version.place(&self.record()?.activity) {
            self.engine.check_handlers(&version, place)?;
        }
        migration.version = Some(version.id.to_string());
        match self.request(Request::Migrate { migration, version: Some(version) }).await? {
            Some(Answer::Migration(report)) => Ok(report),
            _ => Err(Error::InstanceEnded(self.id().clone())),
        }
    }
}

pub(super) fn payload(value: impl Serialize) -> Result<Value, Error> {
    let unfit = |cause: String| Error::BadInput(format!("the payload: {cause}"));
    let json = serde_json::to_value(value).map_err(|error| unfit(error.to_string()))?;
    Value::try_from(json).map_err(|error| unfit(error.to_string()))
}
