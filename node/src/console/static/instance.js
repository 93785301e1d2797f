// The page of one instance.

import { get, may, path, post, query, session } from "./api.js";
import {
  confirmed, facts, fill, form, h, heading, instanceLink, link, live, notify, section, soft, statusOf, valueList, when,
} from "./dom.js";
import { control } from "./forms.js";
import { History } from "./history.js";
import { taskList } from "./inbox.js";
import { modelLink } from "./models.js";
import { timeline } from "./timeline.js";

/** The call tree shows this many children of one instance, and asks for this many lists in all. */
const CHILDREN = 20;
const MAX_TREE_REQUESTS = 12;

/** @typedef {{ instance: Instance, children: Branch[], hasMore: boolean }} Branch */

/**
 * @param {string} id
 * @returns {Promise<View>}
 */
export async function instance(id) {
  const route = path`instances/${id}`;
  /** @type {Instance} */
  const first = await get(route);
  const history = new History(id);
  const line = await timeline(first, history);
  const status = h("span");
  const trouble = live((/** @type {Branch[]} */ [root]) => explain(root, line.title));
  const about = live(details);
  const tree = live((/** @type {Branch} */ root) => root.instance.children.length > 0 && section("Calls", branches([root], id)));
  const commands = live((/** @type {string[]} */ verbs) => verbs.length > 0 && form(command,
    h("div", { class: "row toolbar" }, verbs.map((verb) => h("button", { value: verb, class: verb === "Terminate" && "danger" }, verb)))));
  const tasks = taskList(() => refresh(), false);
  const taskSection = section("Waiting for", tasks.element);
  const signals = may("admin") && line.outline.signals.length > 0 && section("Send a signal", signalForm(route, line.outline.signals));
  let isSettled = false;
  let latest = 0;

  const refresh = async () => {
    if (isSettled && !history.isCut) return;
    const own = ++latest;
    /** @type {Instance} */
    const state = await get(route);
    const [contents, root] = await Promise.all([get(`${route}/tokens`), callTree(state), history.catchUp()]);
    if (own !== latest) return;
    if (state.version !== first.version) return void dispatchEvent(new Event("hashchange"));
    fill(status, statusOf(state));
    line.show(state, contents);
    trouble.show([root]);
    about.show(state);
    tree.show(root);
    commands.show(may("admin") ? verbsFor(root) : []);
    taskSection.hidden = !tasks.show(contents.tasks);
    if (signals) signals.hidden = Boolean(state.ended_at);
    isSettled = flatten(root).every((it) => it.ended_at);
  };
  /** @param {HTMLButtonElement} button */
  async function command({ value: verb }) {
    if (verb === "Terminate" && !(await confirmed("End this instance and all that it has called? That can't be undone.", verb))) return;
    const after = await post(`${route}/${verb.toLowerCase()}`);
    const alsoPaused = after.paused && after.status !== "paused" ? ", and paused" : "";
    notify(after.warning ? `Warning: ${after.warning}.` : `The instance is ${after.status}${alsoPaused}.`);
    await refresh();
  }
  await refresh();
  const title = line.outline.label ?? first.activity;
  return {
    title,
    refresh,
    content: [
      heading(title, " ", status),
      trouble.element,
      commands.element,
      h("div", { class: "split" },
        h("div", {}, line.picture, tree.element),
        h("div", {}, taskSection, line.details, signals, section("Instance", about.element))),
    ],
  };
}

/** @param {Branch} root */
function verbsFor(root) {
  const { paused, ended_at, blocked_by } = root.instance;
  if (ended_at) return [];
  const statuses = flatten(root).map((it) => it.status);
  // What blocks it may lie beyond the part of the tree that is shown.
  const mayHelp = statuses.includes("failed") || (blocked_by.length > 0 && !statuses.includes("stuck"));
  const retry = mayHelp ? ["Retry"] : [];
  const resume = flatten(root).some((it) => it.paused) ? ["Resume"] : [];
  return [...retry, ...(paused ? [] : ["Pause"]), ...resume, "Terminate"];
}

/** @param {Instance} state */
function details(state) {
  const url = state.trace_id && session.traceUrl.replaceAll("{trace_id}", state.trace_id);
  const trace = state.trace_id && h("code", {}, state.trace_id);
  return facts([
    ["Id", h("code", {}, state.id)],
    ["Model", modelLink(state.version, state.activity, `${state.activity} ${state.version.slice(0, 12)}`)],
    ["Called by", state.parent && instanceLink(state.parent)],
    ["Node", state.node],
    ["Trace", url && /^(https?:)?\//i.test(url) ? h("a", { href: url, target: "_blank", rel: "noreferrer" }, trace) : trace],
    ["Started", when(state.started_at)],
    ["Ended", when(state.ended_at)],
    ["Ended by", state.cause?.replaceAll("_", " ")],
    ["Inputs", valueList(state.inputs)],
    ["Outputs", valueList(state.outputs)],
  ]);
}

/**
 * Why it, or something that it has called, can't go on.
 * @param {Branch} root
 * @param {(name?: string) => string} title
 */
function explain(root, title) {
  const all = flatten(root);
  const unseen = root.instance.blocked_by.filter((id) => !all.some((it) => it.id === id)).slice(0, CHILDREN);
  const reasons = all.filter((it) => !it.ended_at).map((it) => {
    const isOwn = it === root.instance;
    const who = isOwn ? "It" : [`Its call of ${it.activity} `, instanceLink(it.id)];
    const place = (/** @type {string} */ node) => h("strong", {}, isOwn ? title(node) : node);
    return [
      it.error && h("div", { class: "problem" }, who, " failed", it.error.node && [" at ", place(it.error.node)],
        " with ", h("code", {}, it.error.code), h("p", {}, it.error.message)),
      it.stuck && h("div", { class: "problem warning" }, who, " is stuck",
        it.stuck.map(({ node, reason }) => h("p", {}, "At ", place(node), `: ${reason}`))),
      it.waiting_for && h("div", { class: "problem warning" }, who, ` waits for ${it.waiting_for}`),
      it.paused && (isOwn || !root.instance.paused) &&
        h("div", { class: "problem warning" }, who, " is paused, and starts nothing until it is resumed"),
    ];
  });
  return [reasons, unseen.map((id) => h("div", { class: "problem warning" }, "It is held up by ", instanceLink(id)))];
}

/** @param {Instance} state */
async function callTree(state) {
  /** @type {(instance: Instance) => Branch} */
  const leaf = (instance) => ({ instance, children: [], hasMore: instance.children.length > 0 });
  const root = leaf(state);
  const pending = root.hasMore ? [root] : [];
  for (let count = 0; count < Math.min(pending.length, MAX_TREE_REQUESTS); count++) {
    const branch = pending[count];
    /** @type {InstancePage} */
    const page = await get(`instances${query({ parent: branch.instance.id, limit: CHILDREN })}`);
    branch.children = page.instances.reverse().map(leaf);
    branch.hasMore = Boolean(page.next);
    pending.push(...branch.children.filter((child) => child.hasMore));
  }
  return root;
}

/** @param {Branch} root */
function flatten(root) {
  const all = [root];
  for (const branch of all) all.push(...branch.children);
  return all.map((branch) => branch.instance);
}

/**
 * Its depth is bounded by `MAX_TREE_REQUESTS`.
 * @param {Branch[]} level
 * @param {string} shown
 * @returns {Child}
 */
function branches(level, shown) {
  return h("ul", { class: "tree" }, level.map(({ instance: it, children, hasMore }) => h("li", {},
    it.id === shown ? h("strong", {}, it.activity) : link(path`instances/${it.id}`, it.activity),
    " ", statusOf(it), " ", it.node && soft(`on ${it.node}`),
    children.length > 0 && branches(children, shown),
    hasMore && [" ", link(`instances${query({ parent: it.id })}`, "All its calls")])));
}

/**
 * @param {string} route
 * @param {Field[]} signals
 */
function signalForm(route, signals) {
  const payloads = signals.map((signal) => control({ ...signal, name: "payload" }));
  const place = h("div", {}, payloads[0].element);
  const names = h("select", { name: "signal" }, signals.map(({ name }) => h("option", {}, name)));
  names.addEventListener("change", () => fill(place, payloads[names.selectedIndex].element));
  const send = async () => {
    const { name } = signals[names.selectedIndex];
    const receipt = await post(route + path`/signals/${name}`, payloads[names.selectedIndex].read());
    notify(`Signal ${name}: ${receipt.status}${receipt.warning ? ", but no accept can take it" : ""}.`);
  };
  return form(send, h("label", {}, h("span", {}, "Signal"), names), place, h("button", {}, "Send"));
}
