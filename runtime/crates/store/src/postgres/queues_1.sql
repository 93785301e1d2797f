-- The heads of the queues. A queue's statistics are mostly those of an empty one, and a planner that
-- believes them sorts a whole backlog for its first rows. So these leave it only the ordered index.

CREATE TYPE advm.task_head AS
    (instance text, node bigint, serial bigint, major bigint, minor bigint, record bytea);
CREATE TYPE advm.envelope_head AS (number bigint, instance text, post bytea);

CREATE FUNCTION advm.head_of_ready(
    shards bigint[], most bigint, record_bytes bigint, after_rank bigint, after_offer bigint,
    after_id text, after_node bigint, after_serial bigint, name text
) RETURNS SETOF advm.task_head LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN QUERY SELECT t.* FROM (SELECT DISTINCT unnest(shards) / 64) p(pool), LATERAL (
        SELECT instance, node, serial, rank, offered,
            CASE WHEN length(record) <= record_bytes THEN record END
        FROM advm.tasks WHERE ready_as = name AND shard / 64 = pool AND shard + 0 = ANY (shards)
            AND (rank, offered, instance, node, serial)
                > (after_rank, after_offer, after_id, after_node, after_serial)
        ORDER BY 4, 5, 1, 2, 3 LIMIT most
    ) t ORDER BY 4, 5, 1, 2, 3 LIMIT most;
END $$;

CREATE FUNCTION advm.head_of_waking(
    shards bigint[], most bigint, record_bytes bigint, after_wake bigint,
    after_id text, after_node bigint, after_serial bigint
) RETURNS SETOF advm.task_head LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN QUERY SELECT instance, node, serial, wake, 0::bigint,
        CASE WHEN length(record) <= record_bytes THEN record END
    FROM advm.tasks WHERE wake IS NOT NULL AND shard + 0 = ANY (shards)
        AND (wake, instance, node, serial) > (after_wake, after_id, after_node, after_serial)
    ORDER BY 4, 1, 2, 3 LIMIT most;
END $$;

-- The shard of each of the first tasks with those names.
CREATE FUNCTION advm.head_of_shards(names text[], shards bigint[], most bigint) RETURNS SETOF bigint
LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN QUERY SELECT t.shard
    FROM (SELECT DISTINCT unnest(names)) n(name), (SELECT DISTINCT unnest(shards) / 64) p(pool), LATERAL (
        SELECT shard, rank, offered FROM advm.tasks
        WHERE ready_as = name AND shard / 64 = pool AND shard + 0 = ANY (shards)
        ORDER BY rank, offered LIMIT most
    ) t ORDER BY t.rank, t.offered LIMIT most;
END $$;

-- In a shard that is only looked after, nothing moves but what ends an instance.
CREATE FUNCTION advm.head_of_envelopes(
    running bigint[], looked_after bigint[], taken bigint[], earliest bigint, latest bigint, most bigint
) RETURNS SETOF advm.envelope_head LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN QUERY SELECT number, instance, post FROM (
        SELECT e.* FROM unnest(running) held(shard), LATERAL (
            SELECT number, instance, post, due, seq FROM advm.envelopes
            WHERE shard = held.shard AND due BETWEEN earliest AND latest AND number <> ALL (taken)
            ORDER BY due, seq LIMIT most
        ) e
        UNION ALL
        SELECT number, instance, post, due, seq FROM advm.envelopes e
        WHERE cardinality(looked_after) > 0 AND shard = ANY (looked_after) AND kind <> 'other'
            AND number <> ALL (taken) AND (kind = 'terminate' OR (SELECT ended FROM advm.instances i
                WHERE i.shard = e.shard AND i.id = e.instance))
    ) waiting ORDER BY due, seq LIMIT most;
END $$;

CREATE FUNCTION advm.head_of_times(running bigint[], taken bigint[]) RETURNS bigint
LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN (SELECT min(e.due) FROM unnest(running) held(shard), LATERAL (
        SELECT due FROM advm.envelopes
        WHERE shard = held.shard AND due IS NOT NULL AND number <> ALL (taken) ORDER BY due LIMIT 1
    ) e);
END $$;

DO $$
DECLARE head regprocedure;
BEGIN
    FOR head IN SELECT oid FROM pg_proc WHERE pronamespace = 'advm'::regnamespace AND proname ~ '^head_'
    LOOP
        EXECUTE format('ALTER FUNCTION %s SET jit = off SET enable_sort = off SET enable_seqscan = off
            SET enable_bitmapscan = off', head);
    END LOOP;
END $$;
