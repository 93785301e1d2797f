-- Each `record`, `post`, `bytes` and `tasks` holds the codec's bytes. `events` and `writes` are LZ4
-- blocks, each after four bytes of its plain size. The other columns are there to find rows.

CREATE TABLE models (version TEXT PRIMARY KEY, source TEXT NOT NULL) STRICT;
CREATE TABLE activities (name TEXT PRIMARY KEY, version TEXT NOT NULL) STRICT, WITHOUT ROWID;

CREATE TABLE instances (
    place INTEGER PRIMARY KEY AUTOINCREMENT,
    id TEXT NOT NULL UNIQUE,
    activity TEXT NOT NULL,
    status TEXT NOT NULL,
    parent TEXT,
    blocks_caller INTEGER NOT NULL,
    settled INTEGER,
    record BLOB NOT NULL
) STRICT;
CREATE INDEX instances_by_status ON instances (status);
CREATE INDEX instances_by_activity ON instances (activity);
CREATE INDEX instances_by_parent ON instances (parent) WHERE parent IS NOT NULL;
CREATE INDEX instances_by_end ON instances (settled) WHERE settled IS NOT NULL;

CREATE TABLE snapshots (
    instance TEXT NOT NULL,
    page INTEGER NOT NULL,
    bytes BLOB NOT NULL,
    UNIQUE (instance, page)
) STRICT;

CREATE TABLE history (
    instance TEXT NOT NULL,
    last INTEGER NOT NULL,
    events BLOB NOT NULL,
    UNIQUE (instance, last)
) STRICT;

-- `due` is null while an envelope is taken.
CREATE TABLE envelopes (
    number INTEGER PRIMARY KEY AUTOINCREMENT,
    instance TEXT NOT NULL,
    due INTEGER,
    post BLOB NOT NULL
) STRICT;
CREATE INDEX envelopes_by_time ON envelopes (due);
CREATE INDEX envelopes_by_receiver ON envelopes (instance) WHERE due IS NOT NULL;

-- Those that are open or have failed. `ready_as` is the task's name while it may be handed out. `rank`
-- is its priority, negated.
CREATE TABLE tasks (
    instance TEXT NOT NULL,
    node INTEGER NOT NULL,
    serial INTEGER NOT NULL,
    open INTEGER NOT NULL,
    held_locally INTEGER NOT NULL,
    ready_as TEXT,
    rank INTEGER NOT NULL,
    offered INTEGER NOT NULL,
    wake INTEGER,
    record BLOB NOT NULL,
    UNIQUE (instance, node, serial)
) STRICT;
CREATE INDEX tasks_ready ON tasks (ready_as, rank, offered, instance, node, serial) WHERE ready_as IS NOT NULL;
CREATE INDEX tasks_by_wake ON tasks (wake, instance, node, serial) WHERE wake IS NOT NULL;
CREATE INDEX tasks_held_locally ON tasks (held_locally) WHERE held_locally;

-- Those that are done or cancelled, some to a row, with serials from `first` to `last`.
CREATE TABLE finished_tasks (
    instance TEXT NOT NULL,
    last INTEGER NOT NULL,
    first INTEGER NOT NULL,
    tasks BLOB NOT NULL,
    PRIMARY KEY (instance, last, first, tasks)
) STRICT, WITHOUT ROWID;

-- Commits' writes to `snapshots`, `history`, `tasks` and `finished_tasks` that those don't show yet.
CREATE TABLE journal (number INTEGER PRIMARY KEY, writes BLOB NOT NULL) STRICT;
