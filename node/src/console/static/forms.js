// Controls made from types. They give JSON as text, so that long numbers keep their digits.

import { h, soft } from "./dom.js";

/** Objects that are nested deeper, or have more properties, are written as JSON. */
const MAX_DEPTH = 3;
const MAX_PROPERTIES = 40;
const NUMBERS = { integer: "-?(0|[1-9][0-9]*)", number: "-?(0|[1-9][0-9]*)([.][0-9]+)?([eE][+\\-]?[0-9]+)?" };

/** @typedef {{ element: Child, read: () => string | undefined }} Control `read` gives nothing if it is empty. */

/**
 * Controls that together give one object.
 * @param {Field[]} fields
 * @param {number} [depth]
 * @param {boolean} [mayBeEmpty] Whether even the required ones may stay empty, all together.
 */
export function controls(fields, depth = 0, mayBeEmpty = false) {
  const parts = fields.map((field) => ({ name: field.name, ...control(field, depth, mayBeEmpty) }));
  const read = () => {
    const given = parts.map(({ name, read }) => [name, read()]).filter(([, value]) => value !== undefined);
    return `{${given.map(([name, value]) => `${JSON.stringify(name)}:${value}`).join(",")}}`;
  };
  return { element: parts.map((part) => part.element), read };
}

/**
 * @param {Field} field
 * @param {number} [depth]
 * @param {boolean} [mayBeEmpty]
 * @returns {Control}
 */
export function control({ name, schema, optional }, depth = 0, mayBeEmpty = false) {
  const required = !optional && !mayBeEmpty;
  const title = typeof schema.title === "string" ? schema.title : name;
  /** @type {(hint: string, input: HTMLElement) => Child} */
  const labelled = (hint, input) => {
    const hints = [hint, optional && "optional", schema.description].filter(Boolean).join(", ");
    return h("label", {}, h("span", {}, title, " ", soft(hints)), input);
  };
  // JavaScript moves keys that are numbers to the front, so the node then lists the order.
  const order = Array.isArray(schema["x-order"]) ? schema["x-order"] : [];
  const properties = Object.entries(schema.properties ?? {}).sort(([a], [b]) => order.indexOf(a) - order.indexOf(b));
  const isRequired = (/** @type {string} */ key) => schema.required?.includes(key) ?? false;
  const isDescribed = properties.length > 0 && (schema.required ?? []).every((key) => schema.properties?.[key]);

  if (Array.isArray(schema.enum) || schema.type === "boolean") {
    const options = (schema.enum ?? [true, false]).map((value) => h("option", { value: JSON.stringify(value) }, caption(value)));
    const select = h("select", { name, required }, h("option"), options);
    return { element: labelled("", select), read: () => select.value || undefined };
  }
  if (schema.type === "string") {
    const input = h("input", { type: "text", name, required });
    return { element: labelled("text", input), read: () => (input.value ? JSON.stringify(input.value) : undefined) };
  }
  if (schema.type === "integer" || schema.type === "number") {
    const hint = schema.type === "integer" ? "whole number" : "number, like 12.5";
    const input = h("input", { type: "text", name, required, pattern: ` *${NUMBERS[schema.type]} *`, title: hint });
    return { element: labelled(hint, input), read: () => input.value.trim() || undefined };
  }
  if (isDescribed && depth < MAX_DEPTH && properties.length <= MAX_PROPERTIES) {
    const fields = properties.map(([key, inner]) => ({ name: key, schema: inner ?? {}, optional: !isRequired(key) }));
    const inner = controls(fields, depth + 1, !required);
    const read = () => (required || inner.read() !== "{}" ? inner.read() : undefined);
    return { element: h("fieldset", {}, h("legend", {}, title, optional && soft(" optional")), inner.element), read };
  }
  const isTyped = schema.type === "array" || schema.type === "object";
  const area = h("textarea", { name, required, rows: isTyped ? 3 : 1, spellcheck: "false" });
  const hint = isTyped ? `JSON ${schema.type}` : "JSON, or plain text";
  return { element: labelled(hint, area), read: () => asJson(area.value, title, isTyped) };
}

/** @param {unknown} value */
function caption(value) {
  if (typeof value === "boolean") return value ? "yes" : "no";
  return typeof value === "string" ? value : JSON.stringify(value);
}

/**
 * Plain words are a string. What only looks like JSON is a mistake, and not taken for one.
 * @param {string} text
 * @param {string} name
 * @param {boolean} mustBeJson
 */
function asJson(text, name, mustBeJson) {
  if (!text.trim()) return undefined;
  try {
    JSON.parse(text);
    return text;
  } catch (error) {
    if (!mustBeJson && !/^\s*[[{"]/.test(text)) return JSON.stringify(text);
    throw new Error(`${name} is not valid JSON: ${error instanceof Error ? error.message : error}`, { cause: error });
  }
}
