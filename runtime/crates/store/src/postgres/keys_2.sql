-- The parts of a commit that change or remove rows by their keys.
--
-- A queue's table is often empty when it is vacuumed, and the planner then takes any plan to be as good
-- as any other: a join that reads the whole table, or an index that finds the whole shard. That plan is
-- kept while the table fills. So these leave it no choice. `OFFSET 0` makes it look up each key by
-- itself, and `ORDER BY number`, with sorting turned off, leaves it only the primary key of `envelopes`.
-- A row's `ctid` can't change meanwhile, because only its shard's owner writes it.

CREATE FUNCTION advm.list_as_failed(shards bigint[], ids text[]) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    UPDATE advm.instances SET status = 'failed', revision = revision + 1 WHERE ctid = ANY (ARRAY(
        SELECT t.ctid FROM unnest(shards, ids) r(shard, id), LATERAL (
            SELECT ctid FROM advm.instances WHERE shard = r.shard AND id = r.id OFFSET 0) t));
END $$;

CREATE OR REPLACE FUNCTION advm.remove_instances(shards bigint[], ids text[]) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
    FOR i IN 1 .. cardinality(ids) LOOP
        DELETE FROM advm.instances WHERE shard = shards[i] AND id = ids[i];
        DELETE FROM advm.history WHERE shard = shards[i] AND instance = ids[i];
        DELETE FROM advm.tasks WHERE shard = shards[i] AND instance = ids[i] AND NOT open;
        DELETE FROM advm.finished_tasks WHERE shard = shards[i] AND instance = ids[i];
    END LOOP;
END $$;

CREATE OR REPLACE FUNCTION advm.remove_pages(
    shards bigint[], ids text[], firsts bigint[], lasts bigint[]
) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    DELETE FROM advm.snapshots WHERE ctid = ANY (ARRAY(
        SELECT t.ctid FROM unnest(shards, ids, firsts, lasts) r(shard, id, first, last), LATERAL (
            SELECT ctid FROM advm.snapshots
            WHERE shard = r.shard AND instance = r.id AND page BETWEEN r.first AND r.last OFFSET 0) t));
END $$;

CREATE OR REPLACE FUNCTION advm.trim_history(shards bigint[], ids text[], lasts bigint[]) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
    FOR i IN 1 .. cardinality(ids) LOOP
        DELETE FROM advm.history WHERE shard = shards[i] AND instance = ids[i] AND last <= lasts[i];
    END LOOP;
END $$;

CREATE FUNCTION advm.postpone_envelopes(
    shards bigint[], ids text[], numbers bigint[], dues bigint[], topics bigint[]
) RETURNS void LANGUAGE plpgsql AS $$
DECLARE r record;
BEGIN
    FOR r IN SELECT * FROM unnest(shards, ids, numbers, dues, topics) u(shard, id, number, due, topic) LOOP
        UPDATE advm.envelopes SET due = r.due, topic = r.topic WHERE ctid = (
            SELECT ctid FROM advm.envelopes
            WHERE shard = r.shard AND instance = r.id AND number BETWEEN r.number AND r.number
            ORDER BY number OFFSET 0);
    END LOOP;
END $$;

CREATE FUNCTION advm.release_envelopes(shards bigint[], ids text[]) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
    UPDATE advm.envelopes SET due = 0 WHERE ctid = ANY (ARRAY(
        SELECT t.ctid FROM unnest(shards, ids) r(shard, id), LATERAL (
            SELECT ctid FROM advm.envelopes WHERE shard = r.shard AND instance = r.id
                AND due + 0 IN (9223372036854775805, 9223372036854775806)
            ORDER BY number OFFSET 0) t));
END $$;

CREATE OR REPLACE FUNCTION advm.remove_envelopes(shards bigint[], ids text[], numbers bigint[])
RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    DELETE FROM advm.envelopes WHERE ctid = ANY (ARRAY(
        SELECT t.ctid FROM unnest(shards, ids, numbers) r(shard, id, number), LATERAL (
            SELECT ctid FROM advm.envelopes
            WHERE shard = r.shard AND instance = r.id AND number BETWEEN r.number AND r.number
            ORDER BY number OFFSET 0) t));
END $$;

CREATE OR REPLACE FUNCTION advm.remove_tasks(
    shards bigint[], ids text[], nodes bigint[], serials bigint[]
) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    DELETE FROM advm.tasks WHERE ctid = ANY (ARRAY(
        SELECT t.ctid FROM unnest(shards, ids, nodes, serials) r(shard, id, node, serial), LATERAL (
            SELECT ctid FROM advm.tasks
            WHERE (shard, instance, node, serial) = (r.shard, r.id, r.node, r.serial) OFFSET 0) t));
END $$;

CREATE OR REPLACE FUNCTION advm.set_tasks_aside(
    shards bigint[], ids text[], nodes bigint[], serials bigint[]
) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    UPDATE advm.tasks SET ready_as = NULL, wake = NULL, held_locally = false WHERE ctid = ANY (ARRAY(
        SELECT t.ctid FROM unnest(shards, ids, nodes, serials) r(shard, id, node, serial), LATERAL (
            SELECT ctid FROM advm.tasks
            WHERE (shard, instance, node, serial) = (r.shard, r.id, r.node, r.serial) OFFSET 0) t));
END $$;
