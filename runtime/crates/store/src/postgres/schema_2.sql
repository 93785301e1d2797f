-- Partitions, their journals, and format versions. Nodes of the first release go on working on it.

-- Every commit takes its fence first, so this waits for those under way and holds back the next. If it
-- deadlocks with a renewal or a read, the side that loses tries again.
LOCK TABLE advm.fences, advm.nodes, advm.instances, advm.history, advm.envelopes;

-- `formats` has the newest version of each record type that the node reads, and null stands for 1.
-- `backend` is the server's process for the connection over which the node last renewed its lease.
ALTER TABLE advm.nodes ADD COLUMN formats jsonb, ADD COLUMN renewed timestamptz,
    ADD COLUMN backend integer;

-- A node has a fence under its own id, and one with a negative id for each of its partitions.
ALTER TABLE advm.fences DROP CONSTRAINT fences_node_fkey,
    ADD COLUMN owner bigint REFERENCES advm.nodes ON DELETE CASCADE;
UPDATE advm.fences SET owner = node;

-- The version of each record type that may be written. Without a row it is 1.
CREATE TABLE advm.formats (kind text PRIMARY KEY, version bigint NOT NULL);

-- An id can be used again after its retention, so a child also notes when its parent started. Where
-- either is null, a child is one with a later `place`.
ALTER TABLE advm.instances ADD COLUMN started bigint, ADD COLUMN parent_started bigint;

-- An LZ4 block in place of `events`.
ALTER TABLE advm.history ADD COLUMN compressed bytea;
ALTER TABLE advm.history ALTER COLUMN compressed SET STORAGE EXTERNAL;

-- A number for the name of a signal that waits for room. `due` may also be one of the two marks that
-- `Due::column` describes.
ALTER TABLE advm.envelopes ADD COLUMN topic bigint, ADD COLUMN sent bigint;

-- Commits' writes to `snapshots`, `history`, `tasks` and `finished_tasks` that those don't show yet.
CREATE TABLE advm.journal (
    fence bigint NOT NULL,
    number bigint NOT NULL,
    instances text,
    writes bytea NOT NULL,
    PRIMARY KEY (fence, number)
) WITH (toast_tuple_target = 8160, autovacuum_vacuum_scale_factor = 0,
    autovacuum_vacuum_threshold = 10000);
ALTER TABLE advm.journal ALTER COLUMN instances SET STORAGE EXTERNAL,
    ALTER COLUMN writes SET STORAGE EXTERNAL;
CREATE TABLE advm.damaged_journal (LIKE advm.journal INCLUDING INDEXES);
CREATE VIEW advm.abandoned_journal AS
    SELECT fence FROM advm.journal WHERE fence NOT IN (SELECT node FROM advm.fences);
