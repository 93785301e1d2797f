-- Further parts of a commit, and the reads of a partition.

-- Deploying a model again mends its damaged row.
CREATE OR REPLACE FUNCTION advm.put_models(
    versions text[], sources bytea[], names text[], name_versions text[]
) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    INSERT INTO advm.models AS old SELECT * FROM unnest(versions, sources)
        ON CONFLICT (version) DO UPDATE SET source = excluded.source WHERE old.source <> excluded.source;
    INSERT INTO advm.activities SELECT * FROM unnest(names, name_versions)
        ON CONFLICT (name) DO UPDATE SET version = excluded.version;
END $$;

CREATE FUNCTION advm.put_instances_2(
    shards bigint[], ids text[], activities text[], statuses text[], parents text[],
    are_supervised boolean[], have_ended boolean[], block_callers boolean[],
    settle_times bigint[], start_times bigint[], parent_start_times bigint[], records bytea[]
) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    INSERT INTO advm.instances AS old (shard, id, activity, status, parent, supervised,
        ended, blocks_caller, settled, started, parent_started, record)
    SELECT * FROM unnest(shards, ids, activities, statuses, parents, are_supervised,
        have_ended, block_callers, settle_times, start_times, parent_start_times, records)
    ON CONFLICT (shard, id) DO UPDATE SET revision = old.revision + 1, status = excluded.status,
        ended = excluded.ended, blocks_caller = excluded.blocks_caller, settled = excluded.settled,
        record = excluded.record;
END $$;

CREATE FUNCTION advm.put_history_2(
    shards bigint[], ids text[], lasts bigint[], chunks bytea[]
) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    INSERT INTO advm.history (shard, instance, last, compressed, events)
        SELECT *, '' FROM unnest(shards, ids, lasts, chunks);
END $$;

-- A signal can name a pool that doesn't exist, where nobody would ever remove it.
CREATE FUNCTION advm.put_envelopes_2(
    shards bigint[], ids text[], numbers bigint[], dues bigint[], send_times bigint[], kinds text[],
    nodes bigint[], serials bigint[], posts bytea[]
) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    INSERT INTO advm.envelopes (shard, instance, number, due, sent, kind, node, serial, post)
        SELECT * FROM unnest(shards, ids, numbers, dues, send_times, kinds, nodes, serials, posts) e(shard)
        WHERE e.shard < 64 OR EXISTS (SELECT FROM advm.shards s WHERE s.shard = e.shard);
END $$;

CREATE FUNCTION advm.put_journal(me bigint, next bigint, ids text, entries bytea) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
    INSERT INTO advm.journal VALUES (me, next, ids, entries);
END $$;

CREATE FUNCTION advm.trim_journal(me bigint, first_kept bigint) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    DELETE FROM advm.journal WHERE fence = me AND number < first_kept;
END $$;

-- One row of the instance at `place` among those asked for. `major` and `minor` are a page's number, a
-- task's node and serial, a message's number and `due`, the history's length, or a record's revision.
CREATE TYPE advm.instance_part AS (
    place bigint, kind text, major bigint, minor bigint, id text, activity text, parent text,
    bytes bytea, sent bigint
);

-- The sums and `ORDER BY number` keep the planner from choosing an index by time.
CREATE FUNCTION advm.load_messages(shards bigint[], ids text[], most bigint)
RETURNS SETOF advm.instance_part LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN QUERY SELECT w.n, 'message', e.number, e.due, NULL, NULL, NULL, e.post, e.sent
    FROM unnest(shards, ids) WITH ORDINALITY w(shard, id, n), LATERAL (
        SELECT * FROM (
            SELECT number, due, post, sent, seq FROM advm.envelopes
            WHERE shard = w.shard AND instance = w.id AND (due + 0 <= 0 OR due + 0 = 9223372036854775805)
            ORDER BY number OFFSET 0
        ) own ORDER BY due, seq LIMIT most
    ) e;
END $$;

CREATE FUNCTION advm.load_instances(shards bigint[], ids text[], most_messages bigint)
RETURNS SETOF advm.instance_part LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN QUERY SELECT w.n, part.*, NULL::bigint
    FROM unnest(shards, ids) WITH ORDINALITY w(shard, id, n), LATERAL (
        SELECT 'record', NULL::bigint, NULL::bigint, i.id, i.activity, i.parent, i.record
            FROM advm.instances i WHERE i.shard = w.shard AND i.id = w.id
        UNION ALL SELECT 'page', s.page, NULL, NULL, NULL, NULL, s.bytes
            FROM advm.snapshots s WHERE s.shard = w.shard AND s.instance = w.id
        UNION ALL SELECT 'task', t.node, t.serial, NULL, NULL, NULL, t.record
            FROM advm.tasks t WHERE t.shard = w.shard AND t.instance = w.id
        UNION ALL (SELECT 'history', h.last, NULL, NULL, NULL, NULL, NULL FROM advm.history h
            WHERE h.shard = w.shard AND h.instance = w.id ORDER BY h.last DESC LIMIT 1)
        UNION ALL (SELECT 'timer', e.number, e.due, NULL, NULL, NULL, e.post
            FROM advm.envelopes e WHERE e.shard = w.shard AND e.instance = w.id AND e.due + 0 > 0
                AND e.due + 0 NOT IN (9223372036854775805, 9223372036854775806)
            ORDER BY e.number OFFSET 0)
        UNION ALL SELECT 'child', NULL, NULL, c.id, c.activity, c.parent, c.record
            FROM advm.instances c WHERE c.parent = w.id AND c.settled IS NULL
                AND EXISTS (SELECT FROM advm.instances p WHERE p.shard = w.shard AND p.id = w.id
                    AND coalesce(c.parent_started = p.started, c.place > p.place) OFFSET 0)
        OFFSET 0
    ) part;
    RETURN QUERY SELECT * FROM advm.load_messages(shards, ids, most_messages);
END $$;

CREATE FUNCTION advm.load_changed_records(shards bigint[], ids text[], revisions bigint[])
RETURNS SETOF advm.instance_part LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN QUERY SELECT w.n, 'record', i.revision, NULL::bigint, i.id, i.activity, i.parent, i.record,
        NULL::bigint
    FROM unnest(shards, ids, revisions) WITH ORDINALITY w(shard, id, seen, n) LEFT JOIN LATERAL (
        SELECT * FROM advm.instances WHERE shard = w.shard AND id = w.id OFFSET 0
    ) i ON true WHERE i.revision IS DISTINCT FROM w.seen;
END $$;

-- In a shard whose pool has no node, nothing moves but what ends an instance.
CREATE FUNCTION advm.head_of_due(
    running bigint[], vacant bigint[], known text[], earliest bigint, latest bigint, most bigint
) RETURNS SETOF advm.instance_part LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN QUERY SELECT NULL::bigint, 'message', number, due, instance, NULL, NULL,
        CASE WHEN due < 0 THEN post END, NULL::bigint
    FROM (
        SELECT e.* FROM unnest(running) held(shard), LATERAL (
            SELECT number, instance, post, due, seq FROM advm.envelopes
            WHERE shard = held.shard AND due BETWEEN earliest AND latest
                AND instance NOT IN (SELECT unnest(known))
            ORDER BY due, seq LIMIT most
        ) e
        UNION ALL
        SELECT number, instance, post, due, seq FROM advm.envelopes e
        WHERE cardinality(vacant) > 0 AND shard = ANY (vacant) AND kind <> 'other'
            AND due + 0 BETWEEN earliest AND latest AND instance <> ALL (known)
            AND (kind = 'terminate' OR (SELECT ended FROM advm.instances i
                WHERE i.shard = e.shard AND i.id = e.instance))
    ) waiting ORDER BY due, seq LIMIT most;
END $$;

CREATE FUNCTION advm.head_of_timers(running bigint[], after bigint, latest bigint) RETURNS bigint
LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN (SELECT min(e.due) FROM unnest(running) held(shard), LATERAL (
        SELECT due FROM advm.envelopes
        WHERE shard = held.shard AND due > after AND due <= latest ORDER BY due LIMIT 1
    ) e);
END $$;

-- A plan that was made while the tables were empty must still be right when they are large.
DO $$
DECLARE part record;
BEGIN
    FOR part IN SELECT oid::regprocedure AS signature, proname FROM pg_proc
        WHERE pronamespace = 'advm'::regnamespace
            AND proname ~ '^(put|list|postpone|release|remove|set|trim|load)_|^head_of_(due|timers)$'
    LOOP
        EXECUTE format('ALTER FUNCTION %s SET plan_cache_mode = force_generic_plan SET jit = off
            SET enable_seqscan = off SET enable_hashjoin = off SET enable_mergejoin = off
            SET enable_bitmapscan = off', part.signature);
        IF part.proname !~ '^put_' THEN
            EXECUTE format('ALTER FUNCTION %s SET enable_sort = off', part.signature);
        END IF;
    END LOOP;
END $$;
