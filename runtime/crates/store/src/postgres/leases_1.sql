-- Membership and fencing. All times are the database's.

-- Every write of a node passes here first, and keeps the fence's row locked until it commits. So
-- it either ends before its node is evicted, or fails. A turn that is sent again, because its
-- reply was lost, gets false; it still writes, in order to wait for a synchronous standby.
CREATE FUNCTION advm.pass_fence(me bigint, next_turn bigint) RETURNS boolean LANGUAGE plpgsql AS $$
DECLARE last_turn bigint;
BEGIN
    SELECT f.turn INTO last_turn FROM advm.fences f JOIN advm.nodes n ON n.id = f.node
        WHERE f.node = me AND n.expires > clock_timestamp() FOR UPDATE OF f;
    IF last_turn IS NULL THEN
        RAISE EXCEPTION 'this node has lost its lease';
    ELSIF last_turn NOT IN (next_turn - 1, next_turn) THEN
        RAISE EXCEPTION 'the database is at commit % of this node, which has made %',
            last_turn, next_turn - 1;
    END IF;
    IF current_setting('synchronous_commit') = 'off' THEN
        PERFORM set_config('synchronous_commit', 'on', true);
    END IF;
    UPDATE advm.fences SET turn = next_turn WHERE node = me;
    RETURN last_turn < next_turn;
END $$;

-- Frees the shards of nodes whose leases have run out. A backend that still holds such a node's
-- fence is ended, and the next call succeeds. One that waits for a standby is left alone: ending it
-- would show its commit before the standby has it.
CREATE FUNCTION advm.evict(only_node bigint) RETURNS void LANGUAGE plpgsql AS $$
DECLARE lapsed bigint;
BEGIN
    FOR lapsed IN SELECT id FROM advm.nodes
        WHERE expires < clock_timestamp() AND id = coalesce(only_node, id) ORDER BY id
    LOOP
        PERFORM FROM advm.fences WHERE node = lapsed FOR UPDATE SKIP LOCKED;
        IF FOUND THEN
            DELETE FROM advm.nodes WHERE id IN (SELECT id FROM advm.nodes
                WHERE id = lapsed AND expires < clock_timestamp() FOR UPDATE SKIP LOCKED);
            DELETE FROM advm.parcels WHERE (receiver, seq) IN (SELECT receiver, seq FROM advm.parcels
                WHERE receiver NOT IN (SELECT id FROM advm.nodes) FOR UPDATE SKIP LOCKED);
        ELSE
            PERFORM pg_terminate_backend(a.pid) FROM pg_stat_activity a, advm.fences f
                WHERE f.node = lapsed AND a.backend_xid = f.xmax AND a.usename = current_user
                    AND a.wait_event IS DISTINCT FROM 'SyncRep';
        END IF;
    END LOOP;
END $$;

CREATE FUNCTION advm.leave(me bigint) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    UPDATE advm.nodes SET expires = '-infinity' WHERE id = me;
    IF FOUND THEN PERFORM advm.evict(me); END IF;
END $$;

CREATE FUNCTION advm.add_pools(first_shards bigint[], names text[], size bigint) RETURNS void
LANGUAGE sql AS $$
    INSERT INTO advm.shards (shard, pool)
    SELECT p.first + slot, p.name
        FROM unnest(first_shards, names) p(first, name), generate_series(0, size - 1) slot ORDER BY 1
    ON CONFLICT DO NOTHING
$$;

CREATE FUNCTION advm.join(node_name text, node_pool text, lease double precision) RETURNS bigint
LANGUAGE sql AS $$
    WITH new AS (
        INSERT INTO advm.nodes (name, pool, expires)
        VALUES (node_name, node_pool, clock_timestamp() + make_interval(secs => lease)) RETURNING id
    )
    INSERT INTO advm.fences (node) SELECT id FROM new RETURNING node
$$;

-- Safety rests on the fences alone, so a renewal need not wait for the disk or a standby.
CREATE FUNCTION advm.renew(me bigint, lease double precision, may_evict boolean) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
    PERFORM set_config('synchronous_commit', 'off', true);
    UPDATE advm.nodes SET expires = clock_timestamp() + make_interval(secs => lease)
        WHERE id IN (SELECT id FROM advm.nodes WHERE id = me AND expires > '-infinity'
            FOR NO KEY UPDATE SKIP LOCKED);
    IF may_evict THEN PERFORM advm.evict(NULL); END IF;
END $$;

-- Makes `me` the holder of up to `shares` shards of each pool. What a shard's last holder had
-- delivered but not consumed is due again.
CREATE FUNCTION advm.hold_shards(me bigint, pools text[], shares bigint[]) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE held bigint;
BEGIN
    FOR i IN 1 .. cardinality(pools) LOOP
        SELECT count(*) INTO held FROM advm.shards WHERE pool = pools[i] AND holder = me;
        IF held > shares[i] THEN
            UPDATE advm.shards SET holder = NULL WHERE shard IN (SELECT shard FROM advm.shards
                WHERE pool = pools[i] AND holder = me ORDER BY shard OFFSET shares[i]);
        ELSE
            WITH free AS MATERIALIZED (
                SELECT shard FROM advm.shards WHERE pool = pools[i] AND holder IS NULL
                ORDER BY shard LIMIT shares[i] - held FOR UPDATE SKIP LOCKED
            ), taken AS (
                UPDATE advm.shards s SET holder = me FROM free WHERE s.shard = free.shard
                RETURNING s.shard
            )
            UPDATE advm.envelopes SET due = 0
                WHERE shard = ANY (ARRAY(SELECT shard FROM taken)) AND due IS NULL;
        END IF;
    END LOOP;
END $$;

-- Sends a node's parcels and news, and takes the parcels that wait for it.
CREATE FUNCTION advm.exchange(
    me bigint, receivers bigint[], numbers bigint[], are_answers boolean[], bodies bytea[],
    news text, most bigint
) RETURNS SETOF advm.parcels LANGUAGE plpgsql SET enable_seqscan = off SET jit = off AS $$
BEGIN
    PERFORM set_config('synchronous_commit', 'off', true);
    INSERT INTO advm.parcels (sender, receiver, number, is_answer, body)
        SELECT me, * FROM unnest(receivers, numbers, are_answers, bodies);
    IF news IS NOT NULL THEN PERFORM pg_notify('advm', news); END IF;
    RETURN QUERY WITH taken AS (
        DELETE FROM advm.parcels WHERE receiver = me AND seq = ANY (ARRAY(
            SELECT seq FROM advm.parcels WHERE receiver = me ORDER BY seq LIMIT most
            FOR UPDATE SKIP LOCKED))
        RETURNING *
    ) SELECT * FROM taken ORDER BY seq;
END $$;
