//! What an actix application can send to an [`Instance::address`].
//!
//! Each does what the method of [`Instance`] does. They take effect in the order sent.

use actix::{Actor, Addr, AtomicResponse, Context, Handler, Message, ResponseFuture, WrapFuture};
use advm_protocol::{InstanceState, Outcome, SignalReceipt, TraceContext, Value};
use serde::Serialize;

use crate::{
    engine::instance::{Instance, payload},
    error::Error,
    trace::ids::caller_context,
};

/// Stands for one instance, also while that sleeps in the store or runs on another node.
#[derive(Debug)]
pub struct InstanceProxy(Instance);

/// See [`Instance::signal`].
#[derive(Clone, Debug)]
pub struct Signal {
    name: String,
    payload: Value,
    key: Option<String>,
    sender: Option<TraceContext>,
}

impl Instance {
    /// An actix address for it, which takes the [`messages`](crate::messages).
    pub fn address(&self) -> Addr<InstanceProxy> {
        let proxy = InstanceProxy(self.clone());
        self.engine.control.start_actor(|_| proxy)
    }
}

impl Signal {
    /// Fails if the payload is no value.
    pub fn new(name: impl Into<String>, value: impl Serialize) -> Result<Self, Error> {
        Ok(Self {
            name: name.into(),
            payload: payload(value)?,
            key: None,
            sender: caller_context(None),
        })
    }

    /// Makes it safe to repeat, as [`Instance::signal_with_key`] does.
    #[must_use]
    pub fn with_key(self, key: impl Into<String>) -> Self {
        Self { key: Some(key.into()), ..self }
    }
}

impl Actor for InstanceProxy {
    type Context = Context<Self>;
}

impl Message for Signal {
    type Result = Result<SignalReceipt, Error>;
}

impl Handler<Signal> for InstanceProxy {
    type Result = AtomicResponse<Self, Result<SignalReceipt, Error>>;

    fn handle(
        &mut self,
        Signal { name, payload, key, sender }: Signal,
        _: &mut Context<Self>,
    ) -> Self::Result {
        let instance = self.0.clone();
        let send = TraceContext::scope(sender, async move {
            match key {
                Some(key) => instance.signal_with_key(&key, &name, payload.as_json()).await,
                None => instance.signal(&name, payload.as_json()).await,
            }
        });
        AtomicResponse::new(Box::pin(send.into_actor(self)))
    }
}

macro_rules! commands {
    ($($message:ident: $method:ident -> $answer:ty),*) => {$(
        #[doc = concat!("See [`Instance::", stringify!($method), "`].")]
        #[derive(Clone, Copy, Debug)]
        pub struct $message;

        impl Message for $message {
            type Result = Result<$answer, Error>;
        }

        impl Handler<$message> for InstanceProxy {
            type Result = AtomicResponse<Self, Result<$answer, Error>>;

            fn handle(&mut self, _: $message, _: &mut Context<Self>) -> Self::Result {
                let instance = self.0.clone();
                AtomicResponse::new(Box::pin(async move { instance.$method().await }.into_actor(self)))
            }
        }
    )*};
}

commands!(
    Pause: pause -> InstanceState,
    Resume: resume -> InstanceState,
    Retry: retry -> InstanceState,
    Terminate: terminate -> Outcome,
    GetState: state -> InstanceState
);

/// See [`Instance::wait`]. It holds up no later message.
#[derive(Clone, Copy, Debug)]
pub struct Wait;

impl Message for Wait {
    type Result = Result<Outcome, Error>;
}

impl Handler<Wait> for InstanceProxy {
    type Result = ResponseFuture<Result<Outcome, Error>>;

    fn handle(&mut self, _: Wait, _: &mut Context<Self>) -> Self::Result {
        let instance = self.0.clone();
        Box::pin(async move { instance.wait().await })
    }
}
