-- Membership and fencing, with a fence for each partition.

CREATE FUNCTION advm.reads_formats(readable jsonb, wanted jsonb) RETURNS boolean
LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
    RETURN NOT EXISTS (SELECT FROM jsonb_each_text(wanted) w
        WHERE w.value::bigint > coalesce((readable ->> w.key)::bigint, 1));
END $$;

-- Lets the cluster write those formats, if every node reads them. The lock keeps a node that doesn't
-- from joining meanwhile.
CREATE FUNCTION advm.raise_formats(wanted jsonb) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    LOCK TABLE advm.formats IN EXCLUSIVE MODE;
    IF NOT EXISTS (SELECT FROM advm.nodes WHERE NOT advm.reads_formats(formats, wanted)) THEN
        INSERT INTO advm.formats AS old SELECT key, value::bigint FROM jsonb_each_text(wanted)
            ON CONFLICT (kind) DO UPDATE SET version = greatest(old.version, excluded.version);
    END IF;
END $$;

CREATE FUNCTION advm.join_2(
    node_name text, node_pool text, lease double precision, readable text, partitions bigint
) RETURNS bigint LANGUAGE plpgsql AS $$
DECLARE me bigint;
BEGIN
    LOCK TABLE advm.formats IN SHARE MODE;
    IF NOT advm.reads_formats(readable::jsonb, (SELECT jsonb_object_agg(kind, version) FROM advm.formats))
    THEN
        RAISE EXCEPTION 'the cluster writes newer formats than this node reads; run a later advm';
    END IF;
    INSERT INTO advm.nodes (name, pool, expires, formats)
        VALUES (node_name, node_pool, clock_timestamp() + make_interval(secs => lease), readable::jsonb)
        RETURNING id INTO me;
    INSERT INTO advm.fences (node, owner) SELECT me, me
        UNION ALL SELECT -(me * 1024 + part), me FROM generate_series(0, partitions - 1) part;
    RETURN me;
END $$;

CREATE OR REPLACE FUNCTION advm.join(node_name text, node_pool text, lease double precision)
RETURNS bigint LANGUAGE sql AS $$
    SELECT advm.join_2(node_name, node_pool, lease, NULL, 0)
$$;

-- Every write passes here first, and keeps the fence's row locked until it commits. So it either ends
-- before its node is evicted, or fails. A commit that is sent again, because its reply was lost, gets
-- false; it still writes, in order to wait for a synchronous standby.
CREATE OR REPLACE FUNCTION advm.pass_fence(me bigint, next_turn bigint) RETURNS boolean
LANGUAGE plpgsql AS $$
DECLARE last_turn bigint;
BEGIN
    IF current_setting('synchronous_commit') = 'off' THEN
        PERFORM set_config('synchronous_commit', 'on', true);
    END IF;
    -- The usual case, in one statement.
    UPDATE advm.fences f SET turn = next_turn WHERE f.node = me AND f.turn = next_turn - 1
        AND (SELECT expires FROM advm.nodes WHERE id = f.owner) > clock_timestamp();
    IF FOUND THEN RETURN true; END IF;

    SELECT f.turn INTO last_turn FROM advm.fences f JOIN advm.nodes n ON n.id = f.owner
        WHERE f.node = me AND n.expires > clock_timestamp() FOR UPDATE OF f;
    IF last_turn IS NULL THEN
        RAISE EXCEPTION 'this node has lost its lease';
    ELSIF last_turn NOT IN (next_turn - 1, next_turn) THEN
        RAISE EXCEPTION 'the database is at commit % of this node, which has made %',
            last_turn, next_turn - 1;
    END IF;
    UPDATE advm.fences SET turn = next_turn WHERE node = me;
    RETURN last_turn < next_turn;
END $$;

-- Frees the shards of nodes whose leases have run out. A backend that still holds one of such a
-- node's fences is ended, and the next call succeeds. One that waits for a standby is left alone:
-- ending it would show its commit before the standby has it.
CREATE OR REPLACE FUNCTION advm.evict(only_node bigint) RETURNS void LANGUAGE plpgsql AS $$
DECLARE lapsed bigint; locked bigint[];
BEGIN
    FOR lapsed IN SELECT id FROM advm.nodes
        WHERE expires < clock_timestamp() AND id = coalesce(only_node, id) ORDER BY id
    LOOP
        -- Whoever has the node's own fence evicts it, so that two don't each get some of the others.
        locked := ARRAY(SELECT node FROM advm.fences WHERE node = lapsed FOR UPDATE SKIP LOCKED);
        IF cardinality(locked) > 0 THEN
            locked := ARRAY(SELECT node FROM advm.fences WHERE owner = lapsed FOR UPDATE SKIP LOCKED);
        END IF;
        IF NOT EXISTS (SELECT FROM advm.fences WHERE owner = lapsed AND node <> ALL (locked)) THEN
            DELETE FROM advm.nodes WHERE id IN (SELECT id FROM advm.nodes
                WHERE id = lapsed AND expires < clock_timestamp() FOR UPDATE SKIP LOCKED);
            DELETE FROM advm.parcels WHERE (receiver, seq) IN (SELECT receiver, seq FROM advm.parcels
                WHERE receiver NOT IN (SELECT id FROM advm.nodes) FOR UPDATE SKIP LOCKED);
        ELSE
            PERFORM pg_terminate_backend(a.pid) FROM pg_stat_activity a, advm.fences f
                WHERE f.owner = lapsed AND f.node <> ALL (locked) AND a.backend_xid = f.xmax
                    AND (cardinality(locked) > 0 OR f.node = lapsed)
                    AND a.usename = current_user AND a.wait_event IS DISTINCT FROM 'SyncRep'
                    AND a.query LIKE '%pass_fence%' AND a.pid <> pg_backend_pid();
        END IF;
    END LOOP;
END $$;

-- Safety rests on the fences alone, so a renewal need not wait for the disk or a standby. For the
-- same reason it does no harm to evict a living node whose connection has closed.
CREATE FUNCTION advm.renew_2(
    me bigint, former bigint, lease double precision, reconnection double precision, may_evict boolean
) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    PERFORM set_config('synchronous_commit', 'off', true);
    UPDATE advm.nodes SET expires = clock_timestamp() + make_interval(secs => lease),
            renewed = clock_timestamp(), backend = pg_backend_pid()
        WHERE id IN (SELECT id FROM advm.nodes WHERE id = me AND expires > '-infinity'
            FOR NO KEY UPDATE SKIP LOCKED);
    UPDATE advm.nodes SET expires = '-infinity' WHERE id IN (
        SELECT id FROM advm.nodes WHERE expires > '-infinity' AND CASE
            WHEN id = former THEN true
            WHEN may_evict AND renewed < clock_timestamp() - make_interval(secs => reconnection)
                AND renewed > pg_postmaster_start_time()
                THEN NOT EXISTS (SELECT FROM pg_stat_get_activity(backend))
        END FOR NO KEY UPDATE SKIP LOCKED);
    IF may_evict OR former IS NOT NULL THEN
        PERFORM advm.evict(CASE WHEN NOT may_evict THEN former END);
    END IF;
END $$;

-- Makes `me` the owner of up to `shares` shards of each pool. The messages that were handed over in
-- memory, by `me` or by an earlier owner, are due again.
CREATE FUNCTION advm.hold_shards_2(me bigint, pools text[], shares bigint[]) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE held bigint; free bigint[];
BEGIN
    FOR i IN 1 .. cardinality(pools) LOOP
        SELECT count(*) INTO held FROM advm.shards WHERE pool = pools[i] AND holder = me;
        IF held > shares[i] THEN
            UPDATE advm.shards SET holder = NULL WHERE shard IN (SELECT shard FROM advm.shards
                WHERE pool = pools[i] AND holder = me ORDER BY shard OFFSET shares[i]);
        ELSE
            free := ARRAY(SELECT shard FROM advm.shards WHERE pool = pools[i] AND holder IS NULL
                ORDER BY shard LIMIT shares[i] - held FOR UPDATE SKIP LOCKED);
            -- After the lock, so that this sees the journal of whoever had those shards last.
            UPDATE advm.shards SET holder = me
                WHERE shard = ANY (free) AND NOT EXISTS (SELECT FROM advm.abandoned_journal);
        END IF;
    END LOOP;
    UPDATE advm.envelopes SET due = CASE WHEN kind = 'terminate' THEN -1 ELSE 0 END
        WHERE shard = ANY (ARRAY(SELECT shard FROM advm.shards WHERE holder = me)) AND due IS NULL;
END $$;

-- Removes an abandoned journal, and keeps its damaged rows apart. Returns whether it was still there.
CREATE FUNCTION advm.take_journal(abandoned bigint, damaged bigint[]) RETURNS boolean
LANGUAGE plpgsql AS $$
DECLARE taken bigint;
BEGIN
    PERFORM pg_advisory_xact_lock(abandoned);
    WITH gone AS (DELETE FROM advm.journal WHERE fence = abandoned RETURNING *), kept AS (
        INSERT INTO advm.damaged_journal SELECT * FROM gone WHERE number = ANY (damaged)
    ) SELECT count(*) INTO taken FROM gone;
    RETURN taken > 0;
END $$;
