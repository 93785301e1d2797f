// Signs in, and shows the page that the address names.

import { Problem, hasToken, may, openSession, session, setToken } from "./api.js";
import { fill, focus, form, h, heading, link, notify, problem, section } from "./dom.js";
import { inbox } from "./inbox.js";
import { instance } from "./instance.js";
import { instances } from "./instances.js";
import { model, models } from "./models.js";
import { nodes } from "./nodes.js";

const REFRESH_MILLISECONDS = 1000;
const SECTIONS = ["Models", "Instances", "Inbox", "Nodes"];

/** @param {string} selector */
const part = (selector) => /** @type {HTMLElement} */ (document.querySelector(selector));

/** Counts the pages asked for, so that a slow one can't replace a later one. */
let visit = 0;

/**
 * @param {string[]} parts
 * @param {URLSearchParams} parameters
 * @returns {Promise<View>}
 */
async function open([name, first, second], parameters) {
  if (name === "models") return first && second ? model(first, second) : models(parameters);
  if (name === "instances") return first ? instance(first) : instances(parameters);
  if (name === "inbox") return inbox(parameters);
  if (name === "nodes") return nodes();
  throw new Error("the console has no such page");
}

/** @returns {View} */
function signIn() {
  const input = h("input", { type: "password", name: "token", required: true, autocomplete: "off", pattern: "[ -~]+" });
  const submit = async () => {
    setToken(input.value.trim());
    await openSession().catch((error) => {
      setToken(null);
      throw isUnauthorized(error) ? new Error("this node has no such token") : error;
    });
    await show();
  };
  const fields = form(submit, h("label", {}, h("span", {}, "Token"), input), h("button", { class: "primary" }, "Sign in"));
  return { title: "Sign in", content: [heading("Sign in"), section("This node asks for a token", fields)] };
}

/** @param {unknown} error */
function isUnauthorized(error) {
  return error instanceof Problem && error.status === 401;
}

/** @param {string} current */
function showHeader(current) {
  const allowed = SECTIONS.filter((name) => may("reader") || (name === "Inbox" && may("worker")));
  fill(part("nav"), allowed.map((name) => {
    const entry = link(name.toLowerCase(), name);
    if (name.toLowerCase() === current) entry.setAttribute("aria-current", "page");
    return entry;
  }));
  const signOut = () => {
    setToken(null);
    return show();
  };
  const isSignedIn = hasToken() && session.roles.length > 0;
  fill(part("#session"), isSignedIn && [session.roles.join(", "), h("button", { click: signOut }, "Sign out")]);
}

async function show() {
  const own = ++visit;
  const [route, search] = location.hash.replace(/^#\/?/, "").split("?");
  let name = route.split("/")[0];
  /** @type {View} */
  let view;
  try {
    if (!session.roles.length) await openSession();
    name ||= may("reader") ? "models" : "inbox";
    view = await open([name, ...route.split("/").slice(1).map(decodeURIComponent)], new URLSearchParams(search));
  } catch (error) {
    if (isUnauthorized(error)) setToken(null);
    const retry = h("button", { click: show }, "Try again");
    view = isUnauthorized(error) ? signIn() : { title: "Error", content: [heading("This page can't be shown"), problem(error), retry] };
  }
  if (own !== visit) return;
  document.title = `${view.title} · advm`;
  showHeader(name);
  fill(part("main"), view.content);
  scrollTo(0, 0);
  focus();
  if (view.refresh) void keepFresh(view.refresh, own);
}

/**
 * A slow node is asked less often, and a hidden tab asks nothing.
 * @param {() => Promise<void>} refresh
 * @param {number} own
 */
async function keepFresh(refresh, own) {
  for (let took = 0; ; ) {
    await new Promise((resolve) => setTimeout(resolve, REFRESH_MILLISECONDS + 4 * took));
    if (own !== visit) return;
    const start = performance.now();
    try {
      if (!document.hidden) await refresh();
    } catch (error) {
      if (isUnauthorized(error)) return show();
      notify(`This page may be out of date: ${error instanceof Error ? error.message : error}`);
    }
    took = Math.min(performance.now() - start, 5000);
  }
}

addEventListener("hashchange", show);
void show();
