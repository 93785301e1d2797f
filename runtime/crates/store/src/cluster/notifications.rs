//! Notifications between nodes. They are only hints, so everything is also looked at regularly.

use std::time::Duration;

use tokio::time::{Instant, sleep};

use crate::{
    cluster::{database::Database, link::Link},
    contract::cluster::{Topic, Topics},
    membership::MemberId,
};

/// How often everything is looked at without a notification.
const POLL: Duration = Duration::from_millis(250);
/// The same while no notifications arrive, as behind a pooler in transaction mode.
pub(super) const POLL_WITHOUT_NOTIFICATIONS: Duration = Duration::from_millis(25);
/// Every node notifies at each renewal, so after this long without one, none are getting through.
const SILENCE: Duration = Duration::from_secs(2);

/// The sender, the topics, and the nodes for which frames wait.
pub(super) fn notification(sender: MemberId, topics: Topics, receivers: &[MemberId]) -> String {
    let head = format!("{sender} {}", topics.0);
    receivers.iter().fold(head, |text, receiver| format!("{text} {receiver}"))
}

/// Never ends.
pub(super) async fn poll(link: &Link) {
    loop {
        let hears = link.last_notification.borrow().is_some_and(|time| time.elapsed() < SILENCE);
        sleep(if hears { POLL } else { POLL_WITHOUT_NOTIFICATIONS }).await;
        link.heard.notify(Topics::ALL);
        link.frames_wait.notify_one();
    }
}

/// Never ends.
pub(super) async fn listen(database: &dyn Database, link: &Link) {
    loop {
        database.listen(SILENCE * 2, &|text| handle_notification(link, &text)).await;
        link.last_notification.send_replace(None);
        sleep(POLL).await;
    }
}

fn handle_notification(link: &Link, text: &str) {
    link.last_notification.send_replace(Some(Instant::now()));
    let me = link.me();
    let mut numbers = text.split(' ').filter_map(|number| number.parse::<i64>().ok());
    let sender = numbers.next();
    let topics = Topics(numbers.next().unwrap_or(0) as u8);
    if sender != me && topics != Topics::default() {
        link.heard.notify(topics);
        if topics.has(Topic::Shards) {
            link.membership_is_stale.notify_one();
        }
    }
    if numbers.any(|receiver| Some(receiver) == me) {
        link.frames_wait.notify_one();
    }
}
