// The list of instances.

import { get, path, query } from "./api.js";
import { address, form, h, heading, instanceLink, link, live, statusOf, table, when } from "./dom.js";
import { storedActivities } from "./models.js";

const PAGE = 50;
const STATUSES = ["running", "paused", "stuck", "failed", "completed", "terminated"];

/**
 * @param {URLSearchParams} parameters
 * @returns {Promise<View>}
 */
export async function instances(parameters) {
  const [status, activity, parent, cursor] = ["status", "activity", "parent", "cursor"].map((it) => parameters.get(it));
  const filter = { status, activity, parent };
  const list = live((/** @type {InstancePage} */ page) => [
    table(["Instance", "Activity", "Status", "Node", "Started", "Ended"], page.instances.map((it) => [
      instanceLink(it.id), it.activity, statusOf(it), it.node, when(it.started_at), when(it.ended_at),
    ]), "No instance matches."),
    h("div", { class: "row" },
      cursor && link(`instances${query(filter)}`, "Newest"),
      page.next && link(`instances${query({ ...filter, cursor: page.next })}`, "Older")),
  ]);
  const refresh = async () => list.show(await get(`instances${query({ ...filter, cursor, limit: PAGE })}`));
  const [{ activities }] = await Promise.all([storedActivities(false), refresh()]);

  const statuses = picker("status", STATUSES, status);
  const names = picker("activity", activities.map((it) => it.name), activity);
  const id = h("input", { type: "text", name: "id" });
  const apply = async () => {
    const route = id.value.trim()
      ? path`instances/${id.value.trim()}`
      : `instances${query({ parent, status: statuses.value, activity: names.value })}`;
    location.assign(address(route));
  };
  /** @type {(name: string, control: Child) => Child} */
  const labelled = (name, control) => h("label", {}, h("span", {}, name), control);
  const filters = form(apply, h("div", { class: "row fields toolbar" },
    labelled("Status", statuses), labelled("Activity", names), labelled("or an id", id), h("button", {}, "Find")));
  return {
    title: "Instances",
    content: [heading("Instances"), parent && h("p", {}, "Called by ", instanceLink(parent)), filters, h("section", {}, list.element)],
    refresh,
  };
}

/**
 * @param {string} name
 * @param {string[]} values
 * @param {string | null} chosen
 */
function picker(name, values, chosen) {
  const options = [...new Set(chosen ? [...values, chosen] : values)];
  const any = h("option", {}, "any");
  any.value = "";
  return h("select", { name }, any, options.map((value) => h("option", { value, selected: value === chosen }, value)));
}
