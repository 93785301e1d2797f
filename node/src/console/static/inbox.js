// Tasks and choices for a person to do.

import { get, may, path, post, query } from "./api.js";
import { badge, focus, form, h, heading, instanceLink, link, live, notify, section, soft, valueList, when } from "./dom.js";
import { controls } from "./forms.js";

const PAGE = 10;
const NO_LANE = "No lane";

/**
 * @param {URLSearchParams} parameters
 * @returns {Promise<View>}
 */
export async function inbox(parameters) {
  const [lane, task, cursor] = ["lane", "task", "cursor"].map((name) => parameters.get(name));
  /** @type {Map<string, { element: HTMLElement, list: ReturnType<typeof taskList> }>} */
  const lanes = new Map();
  const board = h("div");
  const top = live((/** @type {{ names: string[], isEmpty: boolean }} */ { names, isEmpty }) => [
    h("div", { class: "row toolbar" }, soft("Lanes:"), lane || task ? link("inbox", "all") : h("strong", {}, "all"),
      names.map((name) => (name === lane ? h("strong", {}, name) : link(`inbox${query({ lane: name })}`, name)))),
    isEmpty && h("section", {}, soft("Nothing waits here.")),
  ]);
  const more = live((/** @type {(string | null)[][]} */ queues) => queues.length > 0 &&
    section("More are waiting", h("ul", {}, queues.map(([name, next]) =>
      h("li", {}, link(`inbox${query({ lane, task: name, cursor: next })}`, `Next tasks of ${name}`))))));

  const refresh = async () => {
    /** @type {{ queues: TaskQueue[] }} */
    const { queues } = await get(`tasks${query({ task, cursor, limit: task ? 5 * PAGE : PAGE })}`);
    const tasks = queues.flatMap((queue) => queue.tasks);
    const laneOf = (/** @type {OpenTask} */ it) => it.lane || NO_LANE;
    const names = [...new Set(tasks.map(laneOf))].sort();
    for (const name of names.filter((it) => !lanes.has(it) && (lane ?? it) === it)) {
      const list = taskList(refresh, true);
      lanes.set(name, { list, element: board.appendChild(section(name, list.element)) });
    }
    for (const [name, { element, list }] of lanes) {
      element.hidden = !list.show(tasks.filter((it) => laneOf(it) === name));
    }
    top.show({ names, isEmpty: [...lanes.values()].every((it) => it.element.hidden) });
    more.show(queues.filter((it) => it.next).map((it) => [it.task, it.next]));
  };
  await refresh();
  return { title: "Inbox", content: [heading("Inbox ", task && soft(task)), top.element, board, more.element], refresh };
}

/**
 * Cards stay as they are while others come and go, so that nothing typed is lost.
 * @param {() => Promise<void>} refresh
 * @param {boolean} namesInstances
 */
export function taskList(refresh, namesInstances) {
  const element = h("div");
  /** @type {Map<string, HTMLElement>} */
  const cards = new Map();
  /** @param {OpenTask[]} tasks @returns {boolean} Whether it holds any. */
  const show = (tasks) => {
    for (const [id, card] of cards) {
      // More urgent tasks may push one off the page while somebody fills it in.
      if (tasks.some((task) => task.id === id) || card.dataset.edited) continue;
      const hadFocus = card.contains(document.activeElement);
      card.remove();
      cards.delete(id);
      if (hadFocus) focus();
    }
    for (const task of tasks.filter((it) => !cards.has(it.id))) {
      cards.set(task.id, element.appendChild(taskCard(task, refresh, namesInstances)));
    }
    for (const task of tasks) {
      const note = cards.get(task.id)?.querySelector(".pause-note");
      if (note instanceof HTMLElement) note.hidden = !task.paused;
    }
    return cards.size > 0;
  };
  return { element, show };
}

/**
 * @param {OpenTask} task
 * @param {() => Promise<void>} refresh
 * @param {boolean} namesInstance
 */
function taskCard(task, refresh, namesInstance) {
  const title = task.question || task.label || task.task;
  const isChoice = task.question !== null;
  const outputs = controls(task.outputs);
  /** @param {HTMLButtonElement} button */
  const complete = async (button) => {
    const values = isChoice ? JSON.stringify({ choice: button.value }) : outputs.read();
    delete card.dataset.edited;
    await post(path`tasks/${task.id}/complete`, `{"outputs":${values}}`);
    notify(`Sent: ${title}`);
    await refresh();
  };
  const buttons = isChoice
    ? task.options.map((value) => h("button", { class: "primary", value }, value))
    : h("button", { class: "primary" }, "Complete");
  const shown = Object.entries(task.inputs ?? {}).filter(([, value]) => value !== null);
  const origin = namesInstance ? [task.activity, " · ", may("reader") ? instanceLink(task.instance) : task.instance] : task.lane;
  /** @type {HTMLElement} */
  const card = h("article", { class: "task", "aria-label": title, input: () => (card.dataset.edited = "true") },
    h("h3", {}, title),
    soft(origin, origin && " · ", "since ", when(task.offered_at)),
    h("p", { class: "pause-note" }, badge("paused"), " ", soft("No worker gets it, and a result waits for the resume.")),
    task.inputs ? valueList(Object.fromEntries(shown)) : h("p", {}, soft("Its inputs are too large to show.")),
    may("worker") && form(complete, outputs.element, h("div", { class: "row" }, buttons)));
  return card;
}
