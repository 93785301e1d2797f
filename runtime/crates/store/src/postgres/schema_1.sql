-- Each `record`, `post`, `bytes`, `body` and `tasks` holds the codec's bytes. The other columns find rows.

CREATE TABLE advm.nodes (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    name text NOT NULL,
    pool text NOT NULL,
    joined timestamptz NOT NULL DEFAULT now(),
    expires timestamptz NOT NULL
) WITH (fillfactor = 10);

-- Apart from `nodes`, so that a long commit doesn't hold up the renewal of its node's lease.
CREATE TABLE advm.fences (
    node bigint PRIMARY KEY REFERENCES advm.nodes ON DELETE CASCADE,
    turn bigint NOT NULL DEFAULT 0
) WITH (fillfactor = 10);

CREATE TABLE advm.shards (
    shard bigint PRIMARY KEY,
    pool text NOT NULL,
    holder bigint REFERENCES advm.nodes ON DELETE SET NULL
);

-- Logged, because PostgreSQL 15 leaves an unlogged sequence unreadable on a promoted standby.
CREATE SEQUENCE advm.parcel_order;

-- Requests from node to node. Whoever sent one asks again if it is lost.
CREATE UNLOGGED TABLE advm.parcels (
    receiver bigint NOT NULL,
    seq bigint NOT NULL DEFAULT nextval('advm.parcel_order'),
    sender bigint NOT NULL,
    number bigint NOT NULL,
    is_answer boolean NOT NULL,
    body bytea NOT NULL,
    PRIMARY KEY (receiver, seq)
) WITH (autovacuum_vacuum_scale_factor = 0, autovacuum_vacuum_threshold = 10000);

CREATE TABLE advm.models (version text PRIMARY KEY, source bytea NOT NULL);
CREATE TABLE advm.activities (name text COLLATE "C" PRIMARY KEY, version text NOT NULL);

-- An id can be used again after its retention, so a child is one with a later `place`.
CREATE TABLE advm.instances (
    shard bigint NOT NULL,
    id text COLLATE "C" NOT NULL,
    place bigint GENERATED ALWAYS AS IDENTITY,
    revision bigint NOT NULL DEFAULT 1,
    activity text COLLATE "C" NOT NULL,
    status text COLLATE "C" NOT NULL,
    parent text COLLATE "C",
    supervised boolean NOT NULL,
    ended boolean NOT NULL,
    blocks_caller boolean NOT NULL,
    settled bigint,
    record bytea NOT NULL,
    PRIMARY KEY (shard, id)
);
CREATE INDEX instances_by_place ON advm.instances (place);
CREATE INDEX instances_by_status ON advm.instances (status, place);
CREATE INDEX instances_by_activity ON advm.instances (activity, place);
CREATE INDEX instances_by_parent ON advm.instances (parent, place) WHERE parent IS NOT NULL;
CREATE INDEX instances_unsettled ON advm.instances (parent, place)
    WHERE parent IS NOT NULL AND settled IS NULL;
CREATE INDEX instances_by_end ON advm.instances (settled) WHERE settled IS NOT NULL;

CREATE TABLE advm.snapshots (
    shard bigint NOT NULL,
    instance text COLLATE "C" NOT NULL,
    page bigint NOT NULL,
    bytes bytea NOT NULL,
    PRIMARY KEY (shard, instance, page)
) WITH (fillfactor = 70);

CREATE TABLE advm.history (
    shard bigint NOT NULL,
    instance text COLLATE "C" NOT NULL,
    last bigint NOT NULL,
    events text NOT NULL,
    PRIMARY KEY (shard, instance, last)
);

-- `due` is null for one that its shard's holder delivered as it wrote it, 0 for one that is due at
-- once, and -1 for a terminate, which goes first. `node` and `serial` name a timer's execution.
CREATE TABLE advm.envelopes (
    shard bigint NOT NULL,
    instance text COLLATE "C" NOT NULL,
    number bigint NOT NULL,
    seq bigserial,
    due bigint,
    kind text COLLATE "C" NOT NULL CHECK (kind IN ('terminate', 'child', 'other')),
    node bigint,
    serial bigint,
    post bytea NOT NULL,
    PRIMARY KEY (shard, instance, number)
) WITH (autovacuum_vacuum_scale_factor = 0.01, autovacuum_vacuum_threshold = 10000);
CREATE INDEX envelopes_by_time ON advm.envelopes (shard, due, seq);
CREATE INDEX envelopes_for_ending ON advm.envelopes (shard) WHERE kind <> 'other';
CREATE INDEX envelopes_terminating ON advm.envelopes (instance) WHERE kind = 'terminate';
CREATE INDEX envelopes_by_execution ON advm.envelopes (instance, node, serial) WHERE due > 0;

-- Those that are open or have failed. `ready_as` is the task's name while it may be handed out. `rank`
-- is its priority, negated.
CREATE TABLE advm.tasks (
    shard bigint NOT NULL,
    instance text COLLATE "C" NOT NULL,
    node bigint NOT NULL,
    serial bigint NOT NULL,
    open boolean NOT NULL,
    held_locally boolean NOT NULL,
    ready_as text COLLATE "C",
    rank bigint NOT NULL,
    offered bigint NOT NULL,
    wake bigint,
    record bytea NOT NULL,
    PRIMARY KEY (shard, instance, node, serial)
) WITH (autovacuum_vacuum_scale_factor = 0.01, autovacuum_vacuum_threshold = 10000);
-- By pool, so that the tasks of a pool with no node are in nobody's way.
CREATE INDEX tasks_ready ON advm.tasks (ready_as, (shard / 64), rank, offered, instance, node, serial)
    WHERE ready_as IS NOT NULL;
CREATE INDEX tasks_by_wake ON advm.tasks (wake, instance, node, serial) WHERE wake IS NOT NULL;
CREATE INDEX tasks_held_locally ON advm.tasks (shard) WHERE held_locally;

-- Those that are done or cancelled, some to a row, with serials from `first` to `last`.
CREATE TABLE advm.finished_tasks (
    shard bigint NOT NULL,
    instance text COLLATE "C" NOT NULL,
    first bigint NOT NULL,
    last bigint NOT NULL,
    tasks bytea NOT NULL
);
CREATE INDEX finished_tasks_by_serial ON advm.finished_tasks (shard, instance, last, first);
-- It has no key, and without this a database that publishes all its tables could remove no row.
ALTER TABLE advm.finished_tasks REPLICA IDENTITY FULL;
