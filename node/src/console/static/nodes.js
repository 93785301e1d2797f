// The cluster's nodes.

import { get } from "./api.js";
import { badge, h, heading, live, soft, table, when } from "./dom.js";

/** @returns {Promise<View>} */
export async function nodes() {
  const list = live((/** @type {ClusterNode[]} */ all) =>
    table(["Name", "Pool", "Lease", "Shards", "Epoch", "Joined"], all.map((it) => [
      it.name || soft("unnamed"), it.pool, badge(it.healthy ? "healthy" : "late"), it.shards, it.epoch, when(it.joined_at),
    ]), "No node holds a lease."));
  const refresh = async () => list.show((await get("nodes")).nodes);
  await refresh();
  return { title: "Nodes", content: [heading("Nodes"), h("section", {}, list.element)], refresh };
}
