-- The parts of a commit. A node calls those that it needs in one statement, behind `pass_fence`, so
-- a node that freezes leaves no transaction open. Each takes its rows as one array for each column.

CREATE FUNCTION advm.put_models(
    versions text[], sources bytea[], names text[], name_versions text[]
) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    INSERT INTO advm.models SELECT * FROM unnest(versions, sources) ON CONFLICT DO NOTHING;
    INSERT INTO advm.activities SELECT * FROM unnest(names, name_versions)
        ON CONFLICT (name) DO UPDATE SET version = excluded.version;
END $$;

CREATE FUNCTION advm.put_instances(
    shards bigint[], ids text[], activities text[], statuses text[], parents text[],
    are_supervised boolean[], have_ended boolean[], block_callers boolean[],
    settle_times bigint[], records bytea[]
) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    INSERT INTO advm.instances AS old (shard, id, activity, status, parent, supervised,
        ended, blocks_caller, settled, record)
    SELECT * FROM unnest(shards, ids, activities, statuses, parents, are_supervised,
        have_ended, block_callers, settle_times, records)
    ON CONFLICT (shard, id) DO UPDATE SET revision = old.revision + 1, activity = excluded.activity,
        status = excluded.status, ended = excluded.ended, blocks_caller = excluded.blocks_caller,
        settled = excluded.settled, record = excluded.record;
END $$;

CREATE FUNCTION advm.remove_instances(
    shards bigint[], ids text[]
) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    DELETE FROM advm.instances t USING unnest(shards, ids) r(shard, id)
        WHERE t.shard = r.shard AND t.id = r.id;
    DELETE FROM advm.history t USING unnest(shards, ids) r(shard, id)
        WHERE t.shard = r.shard AND t.instance = r.id;
    DELETE FROM advm.tasks t USING unnest(shards, ids) r(shard, id)
        WHERE t.shard = r.shard AND t.instance = r.id AND NOT t.open;
    DELETE FROM advm.finished_tasks t USING unnest(shards, ids) r(shard, id)
        WHERE t.shard = r.shard AND t.instance = r.id;
END $$;

CREATE FUNCTION advm.put_pages(
    shards bigint[], ids text[], pages bigint[], contents bytea[]
) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    INSERT INTO advm.snapshots SELECT * FROM unnest(shards, ids, pages, contents)
        ON CONFLICT (shard, instance, page) DO UPDATE SET bytes = excluded.bytes;
END $$;

CREATE FUNCTION advm.remove_pages(
    shards bigint[], ids text[], firsts bigint[], lasts bigint[]
) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    DELETE FROM advm.snapshots t USING unnest(shards, ids, firsts, lasts) r(shard, id, first, last)
        WHERE t.shard = r.shard AND t.instance = r.id AND t.page BETWEEN r.first AND r.last;
END $$;

CREATE FUNCTION advm.put_history(
    shards bigint[], ids text[], lasts bigint[], chunks text[]
) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    INSERT INTO advm.history SELECT * FROM unnest(shards, ids, lasts, chunks);
END $$;

CREATE FUNCTION advm.trim_history(
    shards bigint[], ids text[], lasts bigint[]
) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    DELETE FROM advm.history t USING unnest(shards, ids, lasts) r(shard, id, last)
        WHERE t.shard = r.shard AND t.instance = r.id AND t.last <= r.last;
END $$;

-- A signal can name a pool that doesn't exist, where nobody would ever remove it.
CREATE FUNCTION advm.put_envelopes(
    shards bigint[], ids text[], numbers bigint[], dues bigint[], kinds text[], nodes bigint[],
    serials bigint[], posts bytea[]
) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    INSERT INTO advm.envelopes (shard, instance, number, due, kind, node, serial, post)
        SELECT * FROM unnest(shards, ids, numbers, dues, kinds, nodes, serials, posts) e(shard)
        WHERE e.shard < 64 OR EXISTS (SELECT FROM advm.shards s WHERE s.shard = e.shard);
END $$;

CREATE FUNCTION advm.remove_envelopes(
    shards bigint[], ids text[], numbers bigint[]
) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    DELETE FROM advm.envelopes t USING unnest(shards, ids, numbers) r(shard, id, number)
        WHERE t.shard = r.shard AND t.instance = r.id AND t.number = r.number;
END $$;

-- Without an execution the instance has ended, and only its children's last words still matter.
CREATE FUNCTION advm.remove_timers(
    shards bigint[], ids text[], nodes bigint[], serials bigint[]
) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    DELETE FROM advm.envelopes t USING unnest(shards, ids, nodes) r(shard, id, node)
        WHERE r.node IS NULL AND t.shard = r.shard AND t.instance = r.id AND t.kind <> 'child';
    DELETE FROM advm.envelopes t USING unnest(ids, nodes, serials) r(id, node, serial)
        WHERE t.instance = r.id AND t.node = r.node AND t.serial = r.serial AND t.due > 0;
END $$;

CREATE FUNCTION advm.put_tasks(
    shards bigint[], ids text[], nodes bigint[], serials bigint[], are_open boolean[],
    are_held boolean[], names text[], ranks bigint[], offers bigint[], wakes bigint[], records bytea[]
) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    INSERT INTO advm.tasks SELECT * FROM unnest(shards, ids, nodes, serials, are_open, are_held,
        names, ranks, offers, wakes, records)
    ON CONFLICT (shard, instance, node, serial) DO UPDATE SET open = excluded.open,
        held_locally = excluded.held_locally, ready_as = excluded.ready_as, rank = excluded.rank,
        offered = excluded.offered, wake = excluded.wake, record = excluded.record;
END $$;

CREATE FUNCTION advm.put_finished_tasks(
    shards bigint[], ids text[], firsts bigint[], lasts bigint[], contents bytea[]
) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    INSERT INTO advm.finished_tasks SELECT * FROM unnest(shards, ids, firsts, lasts, contents);
END $$;

CREATE FUNCTION advm.remove_tasks(
    shards bigint[], ids text[], nodes bigint[], serials bigint[]
) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    DELETE FROM advm.tasks t USING unnest(shards, ids, nodes, serials) r(shard, id, node, serial)
        WHERE (t.shard, t.instance, t.node, t.serial) = (r.shard, r.id, r.node, r.serial);
END $$;

CREATE FUNCTION advm.set_tasks_aside(
    shards bigint[], ids text[], nodes bigint[], serials bigint[]
) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    UPDATE advm.tasks t SET ready_as = NULL, wake = NULL, held_locally = false
        FROM unnest(shards, ids, nodes, serials) r(shard, id, node, serial)
        WHERE (t.shard, t.instance, t.node, t.serial) = (r.shard, r.id, r.node, r.serial);
END $$;

-- Reaches whole trees at once, parents first, so that none takes its child's end for a fault. A child
-- that a concurrent commit adds is reached when its own parent ends. Returns null if it found none.
CREATE FUNCTION advm.terminate_descendants(
    ids text[], child_posts bytea[], later_post bytea
) RETURNS text LANGUAGE plpgsql AS $$
BEGIN
    WITH RECURSIVE doomed (shard, id, depth, post) AS (
        SELECT NULL::bigint, id COLLATE "C", 0, post FROM unnest(ids, child_posts) r(id, post)
        UNION ALL
        SELECT c.shard, c.id, p.depth + 1, CASE WHEN p.depth = 0 THEN p.post ELSE later_post END
        FROM doomed p, LATERAL (
            SELECT shard, id FROM advm.instances c
            WHERE parent = p.id AND settled IS NULL AND supervised AND NOT ended
                AND NOT advm.is_doomed(c.id)
            OFFSET 0
        ) c
    )
    INSERT INTO advm.envelopes (shard, instance, number, due, kind, post)
        SELECT shard, id, -nextval('advm.envelopes_seq_seq'), -1, 'terminate', post
        FROM (SELECT * FROM doomed WHERE depth > 0 ORDER BY depth) ordered;
    RETURN CASE WHEN FOUND THEN 'mail' END;
END $$;

-- A parent may call once more before its own terminate reaches it.
CREATE FUNCTION advm.terminate_with_parents(
    shards bigint[], ids text[], parents text[], terminate bytea
) RETURNS text LANGUAGE plpgsql AS $$
BEGIN
    INSERT INTO advm.envelopes (shard, instance, number, due, kind, post)
        SELECT r.shard, r.id, -nextval('advm.envelopes_seq_seq'), -1, 'terminate', terminate
        FROM unnest(shards, ids, parents) r(shard, id, parent)
        WHERE advm.is_doomed(r.parent) AND NOT advm.is_doomed(r.id);
    RETURN CASE WHEN FOUND THEN 'mail' END;
END $$;

CREATE FUNCTION advm.is_doomed(
    id text
) RETURNS boolean LANGUAGE plpgsql AS $$
BEGIN
    RETURN EXISTS (SELECT FROM advm.envelopes
        WHERE instance = id COLLATE "C" AND kind = 'terminate');
END $$;

-- A plan that was made while the tables were empty must still be right when they are large.
DO $$
DECLARE part regprocedure;
BEGIN
    FOR part IN SELECT oid FROM pg_proc WHERE pronamespace = 'advm'::regnamespace
        AND proname ~ '^(put|remove|trim|set|terminate)_'
    LOOP
        EXECUTE format('ALTER FUNCTION %s SET plan_cache_mode = force_generic_plan SET jit = off
            SET enable_seqscan = off SET enable_hashjoin = off SET enable_mergejoin = off', part);
    END LOOP;
END $$;
