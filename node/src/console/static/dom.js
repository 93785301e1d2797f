// Builds elements. Strings only ever become text nodes and attribute values.

import { Problem, path } from "./api.js";

const MAX_SHOWN_CHARACTERS = 20_000;
const NOTICE_MILLISECONDS = 5000;

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Record<string, string | number | boolean | null | undefined | ((event: any) => unknown)>} [attributes]
 *   A function listens for the event of its name.
 * @param {Child[]} children
 */
export function h(tag, attributes = {}, ...children) {
  const element = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name, value);
    else if (value || value === 0) element.setAttribute(name, value === true ? "" : String(value));
  }
  fill(element, children);
  return element;
}

/**
 * @param {Element} element
 * @param {Child[]} children
 */
export function fill(element, ...children) {
  const all = /** @type {unknown[]} */ (children).flat(Infinity).filter((child) => child || child === 0);
  element.replaceChildren(...all.map((child) => (child instanceof Node ? child : String(child))));
}

/**
 * A place that is only redrawn when its data changes, so that focus and selections last.
 * @template Data
 * @param {(data: Data) => Child} draw
 */
export function live(draw) {
  const element = h("div");
  let shown = "";
  /** @param {Data} data */
  const show = (data) => {
    const text = JSON.stringify(data);
    if (text === shown) return;
    shown = text;
    const focused = element.contains(document.activeElement) ? document.activeElement : null;
    const controls = () => [...element.querySelectorAll("a, button, summary, select")];
    const place = focused ? controls().indexOf(focused) : -1;
    fill(element, draw(data));
    if (focused) focus(controls().find((it) => it.isEqualNode(focused)) ?? controls()[place]);
  };
  return { element, show };
}

/**
 * Falls back on the page's heading, so that the keyboard never loses its place.
 * @param {Element | null} [element]
 */
export function focus(element) {
  const target = element ?? document.querySelector("h1");
  if (target instanceof HTMLElement) target.focus({ preventScroll: true });
}

/** @param {Child[]} title */
export function heading(...title) {
  return h("h1", { tabindex: -1 }, title);
}

/**
 * @param {string} title
 * @param {Child[]} children
 */
export function section(title, ...children) {
  return h("section", {}, h("h2", {}, title), children);
}

/** @param {Child[]} children */
export function soft(...children) {
  return h("span", { class: "soft" }, children);
}

/**
 * @param {string[]} head
 * @param {Child[][]} rows
 * @param {string} ifEmpty
 */
export function table(head, rows, ifEmpty) {
  if (!rows.length) return h("p", { class: "soft" }, ifEmpty);
  const titles = h("tr", {}, head.map((title) => h("th", { scope: "col" }, title)));
  const lines = rows.map((row) => h("tr", {}, row.map((cell) => h("td", {}, cell))));
  return h("table", {}, h("thead", {}, titles), h("tbody", {}, lines));
}

/** @param {[string, Child][]} entries Those without a value are left out. */
export function facts(entries) {
  const given = entries.filter(([, value]) => value);
  return given.length > 0 && h("dl", {}, given.map(([name, value]) => [h("dt", {}, name), h("dd", {}, value)]));
}

/** @param {Values} values */
export function valueList(values) {
  return facts(Object.entries(values).map(([name, value]) => [name, json(value)]));
}

/** @param {unknown} value */
export function json(value) {
  const compact = JSON.stringify(value);
  const text = compact.length > 60 ? JSON.stringify(value, null, 2) : compact;
  const cut = text.length > MAX_SHOWN_CHARACTERS;
  return h("pre", {}, text.slice(0, MAX_SHOWN_CHARACTERS), cut && `… (${text.length} characters)`);
}

/** @param {string} name */
export function badge(name) {
  return h("span", { class: `status ${name}` }, name);
}

/** @param {Instance} instance */
export function statusOf(instance) {
  const isAlsoPaused = instance.paused && instance.status !== "paused";
  return [badge(instance.status), isAlsoPaused && [" ", badge("paused")], instance.blocked_by.length > 0 && [" ", badge("blocked")]];
}

/** @param {string | null} time */
export function when(time) {
  return time && h("time", { datetime: time }, new Date(time).toLocaleString());
}

/**
 * The address of a page of the console. `<base>` would lead a bare `#…` away from this one.
 * @param {string} route
 */
export function address(route) {
  return `${location.origin}${location.pathname}${location.search}#/${route}`;
}

/**
 * @param {string} route
 * @param {Child[]} children
 */
export function link(route, ...children) {
  return h("a", { href: address(route) }, children);
}

/** @param {string} id */
export function instanceLink(id) {
  return link(path`instances/${id}`, h("code", {}, id));
}

/** @param {Diagnostic[]} diagnostics */
export function diagnosticList(diagnostics) {
  return diagnostics.map(({ severity, code, message, help, line }) =>
    h("div", { class: `problem ${severity}` },
      h("strong", {}, code), " ", soft(`line ${line}`), h("p", {}, message), h("p", { class: "soft" }, help)));
}

/** @param {unknown} error */
export function problem(error) {
  if (error instanceof Problem && error.diagnostics.length) return diagnosticList(error.diagnostics);
  return h("p", { class: "problem" }, error instanceof Error ? error.message : String(error));
}

let noticeTimer = 0;

/** @param {string} text */
export function notify(text) {
  const notice = /** @type {HTMLElement} */ (document.getElementById("notice"));
  if (notice.textContent !== text) notice.textContent = text;
  clearTimeout(noticeTimer);
  noticeTimer = setTimeout(() => notice.replaceChildren(), NOTICE_MILLISECONDS);
}

/**
 * A form that runs `action` once at a time, and shows what that returns or throws.
 * @param {(button: HTMLButtonElement) => Promise<Child | void>} action
 * @param {Child[]} children
 */
export function form(action, ...children) {
  const outcome = h("div", { class: "outcome", role: "alert" });
  let isBusy = false;
  /** @param {SubmitEvent} event */
  const submit = async (event) => {
    event.preventDefault();
    if (isBusy) return;
    isBusy = true;
    const button = /** @type {HTMLButtonElement} */ (event.submitter);
    button.setAttribute("aria-disabled", "true");
    fill(outcome, (await action(button).catch(problem)) ?? null);
    button.removeAttribute("aria-disabled");
    isBusy = false;
  };
  return h("form", { submit }, children, outcome);
}

/**
 * @param {string} question
 * @param {string} verb
 * @returns {Promise<boolean>}
 */
export function confirmed(question, verb) {
  const buttons = [h("button", { autofocus: true }, "Cancel"), h("button", { class: "danger", value: verb }, verb)];
  const dialog = h("dialog", { "aria-label": verb }, h("p", {}, question), h("form", { method: "dialog", class: "row" }, buttons));
  document.body.append(dialog);
  dialog.showModal();
  return new Promise((resolve) =>
    dialog.addEventListener("close", () => {
      dialog.remove();
      resolve(dialog.returnValue === verb);
    }));
}
