//! Brings the nodes' log lines and panics into the timeline.

use std::{
    cell::RefCell,
    fmt::{self, Write},
    panic,
    sync::{Arc, Once},
};

use tracing::{Event, Level, Metadata, Subscriber, field::Field, span};

use crate::world::{promise::Promise, state::World};

thread_local! {
    static WORLD: RefCell<Option<Arc<World>>> = const { RefCell::new(None) };
    /// The node whose code runs now.
    static SPEAKER: RefCell<Option<Arc<str>>> = const { RefCell::new(None) };
}

struct TimelineSubscriber(Arc<World>);

/// Until the result is dropped. The product catches most of its panics, so only the hook sees them all.
pub fn capture(world: &Arc<World>) -> impl Sized + use<> {
    static HOOK: Once = Once::new();
    HOOK.call_once(|| {
        let usual = panic::take_hook();
        panic::set_hook(Box::new(move |panic| {
            usual(panic);
            if let Ok(Some(world)) = WORLD.try_with(|world| world.borrow().clone()) {
                world.breach(Promise::NodesStaySound, None, panic.to_string());
            }
        }));
    });
    WORLD.set(Some(world.clone()));
    tracing::subscriber::set_default(TimelineSubscriber(world.clone()))
}

pub fn speaking_as<T>(node: &Arc<str>, work: impl FnOnce() -> T) -> T {
    let earlier = SPEAKER.replace(Some(node.clone()));
    let result = work();
    SPEAKER.set(earlier);
    result
}

impl Subscriber for TimelineSubscriber {
    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        metadata.is_event() && *metadata.level() <= Level::INFO
    }

    fn event(&self, event: &Event<'_>) {
        let speaker = SPEAKER.with_borrow(Clone::clone);
        let mut text = format!("{} logs:", speaker.as_deref().unwrap_or("a node"));
        let mut instance = None;
        event.record(&mut |field: &Field, value: &dyn fmt::Debug| match field.name() {
            "message" => _ = write!(text, " {value:?}"),
            "instance" => instance = Some(format!("{value:?}").replace('"', "")),
            name => _ = write!(text, " {name}={value:?}"),
        });
        // Other threads have a say in which lines `tracing` lets through, so they stay out of the digest.
        let line = self.0.line(instance.as_deref(), text);
        self.0.timeline.lock().lines.push(line);
    }

    fn new_span(&self, _: &span::Attributes<'_>) -> span::Id {
        span::Id::from_u64(1)
    }

    fn record(&self, _: &span::Id, _: &span::Record<'_>) {}

    fn record_follows_from(&self, _: &span::Id, _: &span::Id) {}

    fn enter(&self, _: &span::Id) {}

    fn exit(&self, _: &span::Id) {}
}
