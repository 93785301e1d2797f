// Calls the API, with the token of this tab.

const TOKEN_KEY = `advm-token ${document.baseURI}`;

export const session = { roles: /** @type {string[]} */ ([]), traceUrl: "" };

export class Problem extends Error {
  /**
   * @param {number} status
   * @param {{ detail?: string, diagnostics?: Diagnostic[] }} body
   */
  constructor(status, body) {
    super(body.detail ?? `the node answered with status ${status}`);
    this.status = status;
    this.diagnostics = body.diagnostics ?? [];
  }
}

/** @param {"admin" | "worker" | "reader"} role */
export function may(role) {
  return session.roles.includes("admin") || session.roles.includes(role);
}

export function hasToken() {
  return sessionStorage.getItem(TOKEN_KEY) !== null;
}

/** @param {string | null} token */
export function setToken(token) {
  if (token === null) sessionStorage.removeItem(TOKEN_KEY);
  else sessionStorage.setItem(TOKEN_KEY, token);
  session.roles = [];
}

export async function openSession() {
  const answer = await get("session");
  session.roles = answer.roles;
  session.traceUrl = answer.trace_url ?? "";
}

/**
 * A template whose values become single parts of a path.
 * @param {TemplateStringsArray} parts
 * @param {string[]} values
 */
export function path(parts, ...values) {
  return String.raw(parts, ...values.map(encodeURIComponent));
}

/**
 * `?a=1`, without what is empty.
 * @param {Record<string, string | number | boolean | null | undefined>} parameters
 */
export function query(parameters) {
  const given = Object.entries(parameters).filter(([, value]) => value);
  return given.length ? `?${new URLSearchParams(given.map(([name, value]) => [name, String(value)]))}` : "";
}

/**
 * @param {string} route
 * @param {RequestInit} [request]
 */
export async function send(route, request) {
  const token = sessionStorage.getItem(TOKEN_KEY);
  const headers = new Headers(token === null ? {} : { Authorization: `Bearer ${token}` });
  const response = await fetch(`v1/${route}`, { ...request, headers }).catch(() => {
    throw new Error("the node can't be reached");
  });
  if (!response.ok) throw new Problem(response.status, await response.json().catch(() => ({})));
  return response.text();
}

/** @param {string} route */
export async function get(route) {
  return parse(await send(route));
}

/**
 * @param {string} route
 * @param {BodyInit} [body]
 */
export async function post(route, body) {
  return parse(await send(route, { method: "POST", body }));
}

/**
 * Keeps the digits of a 64-bit integer, where the browser can.
 * @param {string} text
 */
function parse(text) {
  return JSON.parse(text, (_, value, context) => {
    const isRounded = Number.isInteger(value) && !Number.isSafeInteger(value);
    return isRounded && context?.source && JSON.rawJSON ? JSON.rawJSON(context.source) : value;
  });
}
