// An instance's diagram and tokens, now or at any event of its history.

import { get, path } from "./api.js";
import { diagram } from "./diagram.js";
import { form, h, json, live, section, soft, table, valueList } from "./dom.js";
import { tell } from "./history.js";
import { Replay } from "./replay.js";

/** The events listed before and after the chosen one. */
const AROUND = 3;
const MAX_LISTED_TOKENS = 100;
/** @type {Record<string, string>} */
const STATES = { input: "waits to enter", output: "waits to leave", stored: "stored", running: "running", failed: "failed" };

/**
 * @param {Instance} first
 * @param {import("./history.js").History} history
 */
export async function timeline(first, history) {
  /** @type {[ModelVersion, Awaited<ReturnType<typeof diagram>>]} */
  const [description, picture] = await Promise.all([get(path`models/${first.version}`), diagram(first.version, first.activity)]);
  const outline = description.activities.find((it) => it.name === first.activity);
  if (!outline) throw new Error(`its model has no activity ${first.activity}`);
  const titles = new Map([...picture.canvas.querySelectorAll("[data-node]")].map((node) =>
    [node.getAttribute("data-node"), node.querySelector("title")?.textContent]));
  const title = (name = "") => titles.get(name) ?? name;

  /** @type {{ instance: Instance, contents: Contents } | undefined} */
  let present;
  let replay = new Replay(outline);
  let applied = 0;

  // The slider's last place, one past the events, is the present.
  const slider = h("input", { type: "range", min: 1, max: 1, value: 1, "aria-label": "History", input: () => draw() });
  const isPresent = () => slider.value === slider.max;
  const position = h("span", { class: "soft position" });
  const events = live((/** @type {{ shown: HistoryEvent[], chosen?: number, isCut: boolean }} */ { shown, chosen, isCut }) => [
    h("ol", { class: "events" }, shown.map((event) => h("li", { "aria-current": event.seq === chosen && "step" },
      soft(`${event.seq} · ${new Date(event.at).toLocaleTimeString()} `), tell(event, title)))),
    isCut && form(() => history.loadMore(), h("button", {}, "Load later events")),
  ]);
  const tokens = live((/** @type {{ held: Token[], more: boolean, vars: Values }} */ { held, more, vars }) => [
    table(["At", "State", "Value"], held.map((token) => [
      [title(token.node), token.queue !== token.node && soft(" ", token.queue.slice(token.node.length + 1))],
      soft(STATES[token.state]),
      token.value !== undefined && json(token.value),
    ]), "None."),
    more && soft("There are more."),
    Object.keys(vars).length > 0 && [h("h2", {}, "Variables"), valueList(vars)],
  ]);

  const draw = () => {
    if (!present) return;
    const count = Math.min(slider.valueAsNumber, history.events.length);
    if (count < applied) [replay, applied] = [new Replay(outline), 0];
    while (applied < count) replay.apply(history.events[applied++]);
    const { instance, contents } = present;
    const held = isPresent() ? contents.tokens : replay.tokens;
    const chosen = isPresent() ? undefined : history.events[count - 1];
    const stuck = isPresent() ? (instance.stuck ?? []).map((it) => it.node) : [];
    picture.mark({ tokens: held, visited: replay.visited, stuck });
    position.textContent = chosen ? `event ${chosen.seq} of ${history.events.at(-1)?.seq}` : "now";
    slider.setAttribute("aria-valuetext", chosen ? `${chosen.seq}: ${tell(chosen, title)}` : "now");
    const start = Math.max(0, Math.min(count - 1 - AROUND, history.events.length - 2 * AROUND - 1));
    events.show({ shown: history.events.slice(start, start + 2 * AROUND + 1), chosen: chosen?.seq, isCut: history.isCut });
    const more = held.length > MAX_LISTED_TOKENS || (isPresent() && contents.truncated);
    tokens.show({ held: held.slice(0, MAX_LISTED_TOKENS), more, vars: isPresent() ? contents.vars : {} });
  };
  /**
   * @param {Instance} instance
   * @param {Contents} contents
   */
  const show = (instance, contents) => {
    const follows = isPresent();
    present = { instance, contents };
    slider.max = String(history.events.length + 1);
    if (follows) slider.value = slider.max;
    draw();
  };
  return {
    outline,
    title,
    show,
    picture: h("section", {}, h("div", { class: "row toolbar" }, soft("History"), slider, position, picture.switches), picture.canvas),
    details: [section("Tokens", tokens.element), section("Events", events.element)],
  };
}
