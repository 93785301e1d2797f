//! What a shared store adds: shards, fences, frames, and reads across nodes.

use advm_store::{
    contract::{
        cluster::{ClusterLink, Frame, Outgoing},
        store::Review,
    },
    journal::Write,
    records::message::Due,
    shard::shard_of,
};
use tokio::time::Instant;

use super::{
    instances::{completed, root, writing},
    journal::{journaling, row},
    messages::{due_by, due_numbers, find, message, sending, terminate},
    *,
};
use crate::{node::eventually, support::patiently};

const IN_POOL: &str = "0193e0a0-0000-7000-8000-000000000000@eu";

struct Member {
    fixture: Fixture,
    link: ClusterLink,
}

impl Member {
    async fn join(shared: &Shared, options: StoreOptions) -> Self {
        let OpenStore { store, link } = shared.open(options).await;
        Self { fixture: Fixture::begin(store).await, link: link.unwrap() }
    }

    /// Begins new epochs as a supervisor does, until it has that many shards of the default pool.
    async fn until_it_holds(&mut self, count: usize) {
        eventually(async || {
            if self.fixture.store.review() != Review::Keep {
                self.fixture.epoch = self.fixture.store.begin_epoch().await.unwrap();
            }
            let own = (0..10_000).map(|number| format!("i{number}")).filter(|id| self.holds(id));
            let shards = std::collections::BTreeSet::from_iter(own.map(|id| shard_of(&id)));
            (shards.len() == count).then_some(())
        })
        .await;
    }

    fn holds(&self, id: &str) -> bool {
        self.fixture.epoch.shards.holds(&id.into())
    }

    fn own_id(&self) -> String {
        (0..).map(|number| format!("i{number}")).find(|id| self.holds(id)).unwrap()
    }

    fn number(&self) -> i64 {
        self.link.membership.borrow().me.unwrap()
    }
}

async fn two_members(shared: &Shared) -> (Member, Member) {
    let mut first = Member::join(shared, options(1, "default")).await;
    let mut second = Member::join(shared, options(1, "default")).await;
    first.until_it_holds(32).await;
    second.until_it_holds(32).await;
    (first, second)
}

#[tokio::test]
async fn members_share_the_shards_and_each_finds_only_its_own_messages() {
    on_each_shared_store(async |shared| {
        let (first, second) = two_members(shared).await;
        let ids = [first.own_id(), second.own_id()];
        assert!(!first.holds(&ids[1]) && !second.holds(&ids[0]));
        // Each node numbers its messages by itself, so only the order of their writing counts.
        second.fixture.commit(sending([message(9, &ids[0], Due::Now)])).await;
        let later = [message(1, &ids[0], Due::Now), message(2, &ids[1], Due::Now)];
        first.fixture.commit(sending(later)).await;
        assert_eq!(due_numbers(&first.fixture, &ids[0]).await, [9, 1]);
        assert_eq!(find(second.fixture.partition(), due_by(0)).await, [&*ids[1]]);
    })
    .await;
}

#[tokio::test]
async fn an_evicted_member_writes_nothing_and_its_journal_is_replayed_first() {
    on_each_shared_store(async |shared| {
        let (mut first, second) = two_members(shared).await;
        let id = second.own_id();
        let write = |number, bytes| journaling(row(number, &[(&id, &[Write::Page(0, bytes)])]));
        second.fixture.commit(write(1, b"in time")).await;
        second.fixture.commit(sending([message(5, &id, Due::HandedOver)])).await;
        second.fixture.store.give_up();

        first.until_it_holds(64).await;
        assert_eq!(first.fixture.pages(&id).await, ["0: in time"]);
        assert_eq!(due_numbers(&first.fixture, &id).await, [5]);
        for batch in [write(2, b"too late"), Batch::default()] {
            let refusal = second.fixture.partition().commit(batch).await.unwrap_err();
            assert_eq!(refusal.to_string(), "this node has lost its lease");
        }
    })
    .await;
}

#[tokio::test]
async fn frames_reach_their_receiver_in_order_with_their_sender() {
    on_each_shared_store(async |shared| {
        let (first, mut second) = two_members(shared).await;
        for number in [7, 3] {
            let frame =
                Frame { peer: second.number(), number, is_answer: number == 3, body: vec![1] };
            assert!(first.link.outgoing.send(Outgoing::Frame(frame)).await.is_ok());
        }
        for expected in [(7, false), (3, true)] {
            let frame = patiently(second.link.incoming.recv()).await.unwrap();
            assert_eq!((frame.number, frame.is_answer), expected);
            assert_eq!((frame.peer, frame.body), (first.number(), vec![1]));
        }
    })
    .await;
}

#[tokio::test]
async fn a_member_sees_changed_records_and_the_shards_of_the_first_tasks() {
    on_each_shared_store(async |shared| {
        let Member { fixture, link } = Member::join(shared, options(1, "default")).await;
        let mut batch = writing([root("a"), root("b")]);
        batch.checkpoint.tasks =
            vec![task("a", 2).into(), task("b", 1).into(), task("c", 0).into()];
        fixture.commit(batch).await;
        fixture.commit(writing([completed(root("b"), 5)])).await;

        let seen = ["a", "b", "gone"].map(|id| (id.into(), 1)).into();
        let changed = link.queries.changed_records(seen).await.unwrap();
        let changed = changed.iter().map(|it| (it.id.as_str(), it.number, it.record.is_some()));
        assert_eq!(Vec::from_iter(changed), [("b", 2, true), ("gone", 0, false)]);

        let [a, b] = ["a", "b"].map(shard_of);
        let first = async |limit| {
            link.queries.shards_with_tasks(&["work".into()], vec![a, b], limit).await.unwrap()
        };
        assert_eq!(first(9).await, [b, a]);
        assert_eq!(first(1).await, [b]);
    })
    .await;
}

#[tokio::test]
async fn in_a_pool_without_a_node_only_a_terminate_is_found() {
    on_each_shared_store(async |shared| {
        let mut member = Member::join(shared, options(1, "default")).await;
        let mut batch = writing([root(IN_POOL)]);
        batch.new_messages = vec![message(1, IN_POOL, Due::Now), terminate(2, IN_POOL, Due::First)];
        member.fixture.commit(batch).await;
        eventually(async || {
            member.until_it_holds(64).await;
            member.holds(IN_POOL).then_some(())
        })
        .await;
        assert!(!member.fixture.epoch.shards.runs(&IN_POOL.into()));
        let found = find(member.fixture.partition(), due_by(0)).await;
        assert_eq!(found, [format!("terminate {IN_POOL}")]);
    })
    .await;
}

#[tokio::test(start_paused = true)]
async fn the_shards_of_a_process_that_has_died_are_taken_within_a_second_and_a_half() {
    let (mut first, second) = two_members(&Shared::stand_in()).await;
    drop(second);
    let died = Instant::now();
    first.until_it_holds(64).await;
    assert!((500..1500).contains(&died.elapsed().as_millis()), "{:?}", died.elapsed());
}
