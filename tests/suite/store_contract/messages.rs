//! Messages and timers: which are due, and in what order.

use advm_protocol::Cause;

use super::*;
use advm_store::{
    batch::{NewMessage, Postponement},
    contract::{
        partition::{DueSearch, Found},
        rows::MESSAGES_PER_READ,
    },
    records::message::{Due, OutboxMessage, Payload},
};

pub fn message(number: i64, to: &str, due: Due) -> NewMessage {
    NewMessage { due, ..NewMessage::wake_up(number, to.into()) }
}

pub fn terminate(number: i64, to: &str, due: Due) -> NewMessage {
    NewMessage { payload: Payload::Terminate(Cause::Request), ..message(number, to, due) }
}

pub fn sending(messages: impl IntoIterator<Item = NewMessage>) -> Batch {
    Batch { new_messages: messages.into_iter().collect(), ..Batch::default() }
}

fn numbers(messages: &[OutboxMessage]) -> Vec<i64> {
    messages.iter().map(|message| message.number).collect()
}

pub async fn due_numbers(store: &Fixture, id: &str) -> Vec<i64> {
    numbers(&store.partition().due_messages(vec![id.into()]).await.unwrap()[0])
}

pub fn due_by(latest: Time) -> DueSearch {
    DueSearch { earliest: -1, latest, except: Vec::new(), limit: 100 }
}

pub async fn find(partition: &dyn PartitionStore, search: DueSearch) -> Vec<String> {
    let describe = |found: &Found| match found {
        Found::Receiver(id) => id.to_string(),
        Found::Terminate(message) => format!("terminate {}", message.to),
    };
    partition.find_due(vec![search]).await.unwrap()[0].iter().map(describe).collect()
}

#[tokio::test]
async fn a_terminate_is_due_first_and_the_others_as_they_were_written() {
    on_each_store(1, async |store| {
        let messages = [
            message(1, "a", Due::WhenReadable),
            NewMessage { sent: Some(77), ..message(2, "a", Due::Now) },
            message(3, "a", Due::At(5)),
            message(4, "a", Due::HandedOver),
            message(5, "b", Due::Now),
            message(6, "a", Due::Now),
            terminate(7, "a", Due::First),
        ];
        store.commit(sending(messages)).await;
        assert_eq!(due_numbers(store, "a").await, [7, 2, 6, 1]);
        let rows = store.load("a").await;
        assert_eq!(numbers(&rows.messages), [7, 2, 6, 1]);
        assert!(rows.messages[0].is_terminate());
        assert_eq!(rows.messages[1].sent, Some(77));
        assert_eq!(numbers(&rows.timers), [3]);
        assert_eq!(rows.timers[0].due, Due::At(5));

        let removed_messages = vec![("a".into(), 7), ("a".into(), 2)];
        store.commit(Batch { removed_messages, ..Batch::default() }).await;
        assert_eq!(due_numbers(store, "a").await, [6, 1]);
    })
    .await;
}

#[tokio::test]
async fn one_read_has_a_bound_and_still_finds_a_late_terminate() {
    on_each_store(1, async |store| {
        store.commit(sending((1..=300).map(|number| message(number, "a", Due::Now)))).await;
        store.commit(sending([terminate(301, "a", Due::First)])).await;
        let expected = [301].into_iter().chain(1..).take(MESSAGES_PER_READ);
        assert_eq!(due_numbers(store, "a").await, Vec::from_iter(expected));
    })
    .await;
}

#[tokio::test]
async fn a_search_finds_receivers_by_when_they_are_due() {
    on_each_store(1, async |store| {
        let messages = [
            message(1, "late", Due::At(30)),
            message(2, "second", Due::At(20)),
            message(3, "first", Due::At(10)),
            message(4, "now", Due::Now),
            terminate(5, "doomed", Due::First),
            message(6, "handed", Due::HandedOver),
            message(7, "aside", Due::WhenReadable),
        ];
        store.commit(sending(messages)).await;
        let partition = store.partition();
        let all = ["terminate doomed", "now", "first", "second"];
        assert_eq!(find(partition, due_by(20)).await, all);
        assert_eq!(find(partition, DueSearch { earliest: 10, ..due_by(19) }).await, ["first"]);
        let others = DueSearch { except: vec!["now".into()], limit: 2, ..due_by(20) };
        assert_eq!(find(partition, others).await, ["terminate doomed", "first"]);

        assert_eq!(partition.next_timer(0).await.unwrap(), Some(10));
        assert_eq!(partition.next_timer(20).await.unwrap(), Some(30));
        assert_eq!(partition.next_timer(30).await.unwrap(), None);
    })
    .await;
}

#[tokio::test]
async fn a_partition_finds_only_its_own_receivers() {
    on_each_store(2, async |store| {
        let ids = ids_of_two_partitions();
        let timers = [message(1, &ids[0], Due::At(10)), message(2, &ids[1], Due::At(20))];
        store.commit(sending(timers)).await;
        for (partition, id) in store.epoch.partitions.iter().zip(ids) {
            assert_eq!(find(&**partition, due_by(99)).await, [id]);
        }
    })
    .await;
}

#[tokio::test]
async fn signals_wait_for_room_by_topic_until_their_receiver_ends() {
    on_each_store(1, async |store| {
        store.commit(sending((1..=4).map(|number| message(number, "a", Due::Now)))).await;
        let postpone = |(number, topic)| Postponement {
            number,
            to: "a".into(),
            due: Due::WhenThereIsRoom,
            topic: Some(topic),
        };
        let postponed_messages = [(3, 7), (2, 8), (1, 7)].map(postpone).into();
        store.commit(Batch { postponed_messages, ..Batch::default() }).await;
        let waiting = async |topic| {
            numbers(&store.partition().waiting_signals("a".into(), topic).await.unwrap())
        };
        assert_eq!(waiting(7).await, [1, 3]);
        assert_eq!(waiting(8).await, [2]);
        assert_eq!(due_numbers(store, "a").await, [4]);

        store.commit(Batch { released_messages: vec!["a".into()], ..Batch::default() }).await;
        assert_eq!(waiting(7).await, [0; 0]);
        assert_eq!(due_numbers(store, "a").await, [1, 2, 3, 4]);
    })
    .await;
}

#[tokio::test]
async fn the_next_epoch_makes_due_what_was_handed_over_and_uses_no_number_again() {
    on_each_store(1, async |store| {
        let [plain, urgent, consumed] = [(); 3].map(|()| store.epoch.message_numbers.next());
        let messages = [
            message(plain, "a", Due::HandedOver),
            terminate(urgent, "a", Due::HandedOver),
            message(consumed, "a", Due::HandedOver),
        ];
        store.commit(sending(messages)).await;
        let removed_messages = vec![("a".into(), consumed)];
        store.commit(Batch { removed_messages, ..Batch::default() }).await;
        assert_eq!(due_numbers(store, "a").await, [0; 0]);

        store.begin_next_epoch().await;
        assert_eq!(due_numbers(store, "a").await, [urgent, plain]);
        // A node that joins a cluster anew gets a range of its own.
        assert!(store.epoch.message_numbers.next() > consumed);
    })
    .await;
}
