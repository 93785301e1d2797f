// An activity's picture, with tokens on it.

import { path, query, send } from "./api.js";
import { fill, h, problem } from "./dom.js";

const SVG = "http://www.w3.org/2000/svg";

/**
 * @param {string} version
 * @param {string} activity
 */
export async function diagram(version, activity) {
  const canvas = h("div", { class: "diagram", tabindex: 0, role: "group", "aria-label": "Diagram" });
  /** @type {Parameters<typeof paint>[1] | undefined} */
  let marks;
  /** @param {boolean} paths */
  const load = async (paths) => {
    try {
      const text = await send(path`models/${version}/diagrams/${activity}` + query({ paths }));
      fill(canvas, new DOMParser().parseFromString(text, "image/svg+xml").documentElement);
      if (marks) paint(canvas, marks);
    } catch (error) {
      fill(canvas, problem(error));
    }
  };
  await load(false);
  const switches = h("div", { class: "row soft" },
    toggle("Full size", (on) => canvas.classList.toggle("full", on)),
    toggle("Push and pull paths", load));
  /** @param {Parameters<typeof paint>[1]} next */
  const mark = (next) => paint(canvas, (marks = next));
  return { canvas, switches, mark };
}

/**
 * @param {string} name
 * @param {(on: boolean) => unknown} change
 */
function toggle(name, change) {
  const box = h("input", { type: "checkbox" });
  box.addEventListener("change", () => change(box.checked));
  return h("label", { class: "inline" }, box, name);
}

/**
 * @param {Element} canvas
 * @param {{ tokens: Token[], visited: Set<string>, stuck: string[] }} marks
 */
function paint(canvas, { tokens, visited, stuck }) {
  /** @type {Map<string, Token[]>} */
  const byNode = new Map();
  for (const token of tokens) byNode.get(token.node)?.push(token) ?? byNode.set(token.node, [token]);
  for (const group of canvas.querySelectorAll("[data-node]")) {
    const name = group.getAttribute("data-node") ?? "";
    const held = byNode.get(name) ?? [];
    group.classList.toggle("visited", visited.has(name));
    group.classList.toggle("stuck", stuck.includes(name));
    for (const state of ["running", "failed"]) group.classList.toggle(state, held.some((it) => it.state === state));
    group.querySelector(".token")?.remove();
    const outline = group.querySelector(".outline");
    if (held.length && outline) group.append(counter(held.length, corner(outline)));
  }
  const holders = [...byNode.keys()].join();
  if (canvas.getAttribute("data-holders") !== holders) requestAnimationFrame(() => reveal(canvas));
  canvas.setAttribute("data-holders", holders);
}

/**
 * Scrolls a large picture to its tokens, if none is in view.
 * @param {Element} canvas
 */
function reveal(canvas) {
  const frame = canvas.getBoundingClientRect();
  const tokens = [...canvas.querySelectorAll(".token")].map((token) => token.getBoundingClientRect());
  const isInView = (/** @type {DOMRect} */ it) =>
    it.top >= frame.top && it.bottom + 30 <= frame.bottom && it.left >= frame.left && it.right <= frame.right;
  if (!tokens.length || tokens.some(isInView)) return;
  canvas.scrollBy(tokens[0].x - frame.x - frame.width / 2, tokens[0].y - frame.y - frame.height / 2);
}

/**
 * The top left. It is read from attributes, since a picture that isn't shown yet can't be measured.
 * @param {Element} outline
 */
function corner(outline) {
  const read = (/** @type {string} */ name) => Number(outline.getAttribute(name));
  if (outline instanceof SVGCircleElement) return [read("cx") - read("r") - 4, read("cy") - read("r")];
  if (outline instanceof SVGPolygonElement) return [outline.points[0].x - 6, outline.points[0].y];
  return [read("x"), read("y")];
}

/**
 * @param {number} count
 * @param {number[]} place
 */
function counter(count, [x, y]) {
  const [group, circle, text] = ["g", "circle", "text"].map((tag) => document.createElementNS(SVG, tag));
  group.setAttribute("class", "token");
  group.setAttribute("transform", `translate(${x} ${y})`);
  circle.setAttribute("r", count > 99 ? "13" : "10");
  text.setAttribute("y", "4");
  text.textContent = count > 99 ? "99+" : String(count);
  group.append(circle, text);
  return group;
}
