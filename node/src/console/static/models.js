// The deployed activities, and the page of one.

import { get, may, path, post, query } from "./api.js";
import { diagram } from "./diagram.js";
import { address, badge, diagnosticList, form, h, heading, link, live, section, soft, table } from "./dom.js";
import { controls } from "./forms.js";

/** Of 50 versions each. */
const MAX_PAGES = 40;

/** @param {boolean} all */
export async function storedActivities(all) {
  /** @type {StoredActivity[]} */
  const activities = [];
  let cursor = null;
  for (let count = 0; count === 0 || (cursor && count < MAX_PAGES); count++) {
    const page = await get(`models${query({ all, cursor })}`);
    activities.push(...page.activities);
    cursor = page.next;
  }
  activities.sort((a, b) => a.name.localeCompare(b.name) || Number(b.current) - Number(a.current));
  return { activities, isCut: Boolean(cursor) };
}

/**
 * @param {string} version
 * @param {string} name
 * @param {Child} [text]
 */
export function modelLink(version, name, text = name) {
  return link(path`models/${version}/${name}`, text);
}

/**
 * @param {URLSearchParams} parameters
 * @returns {Promise<View>}
 */
export async function models(parameters) {
  const all = parameters.has("all");
  const list = live((/** @type {Awaited<ReturnType<typeof storedActivities>>} */ { activities, isCut }) => [
    table(["Activity", "Label", "Version", ""], activities.map(({ name, label, version, current }) => [
      modelLink(version, name),
      label,
      [h("code", {}, version.slice(0, 12)), " ", all && badge(current ? "current" : "replaced")],
      link(`instances${query({ activity: name })}`, "Instances"),
    ]), "Nothing is deployed yet."),
    isCut && h("p", {}, soft("There are more versions than this page shows.")),
  ]);
  list.show(await storedActivities(all));

  const file = h("input", { type: "file", name: "model", required: true });
  const deploy = async () => {
    /** @type {{ activities: StoredActivity[], diagnostics: Diagnostic[] }} */
    const { activities, diagnostics } = await post("models", file.files?.[0]);
    list.show(await storedActivities(all));
    const links = activities.map(({ version, name }, index) => [index > 0 && ", ", modelLink(version, name)]);
    return [h("p", {}, "Deployed ", links), diagnosticList(diagnostics)];
  };
  const upload = form(deploy,
    h("label", {}, h("span", {}, "A model file ", soft("YAML, JSON, PlantUML, XMI, mdzip or StarUML")), file),
    h("button", { class: "primary" }, "Deploy"));
  const other = all ? link("models", "Show current versions only") : link("models?all", "Show replaced versions too");
  const sections = [section("Activities", list.element, h("p", {}, other)), may("admin") && section("Upload", upload)];
  return { title: "Models", content: [heading("Models"), h("div", { class: "split" }, sections)] };
}

/**
 * @param {string} version
 * @param {string} name
 * @returns {Promise<View>}
 */
export async function model(version, name) {
  /** @type {[ModelVersion, Awaited<ReturnType<typeof diagram>>, { activities: StoredActivity[] }]} */
  const [description, picture, stored] = await Promise.all([
    get(path`models/${version}?check=true`), diagram(version, name), storedActivities(true),
  ]);
  const outline = description.activities.find((it) => it.name === name);
  if (!outline) throw new Error(`this version has no activity ${name}`);
  const versions = stored.activities.filter((it) => it.name === name);
  const isReplaced = versions.some((it) => it.version === version && !it.current);
  const warnings = (description.diagnostics ?? []).filter((it) => (it.activity ?? name) === name);
  const versionList = versions.map((it) => {
    const id = h("code", {}, it.version.slice(0, 12));
    return h("li", {}, it.version === version ? id : modelLink(it.version, name, id), " ", badge(it.current ? "current" : "replaced"));
  });
  const title = outline.label ?? name;
  return {
    title,
    content: [
      heading(title, " ", outline.label && soft(name)),
      h("div", { class: "split" },
        h("section", {}, picture.switches, picture.canvas),
        h("div", {},
          may("admin") && section("Start", isReplaced ? soft("Only the current version can be started.") : startForm(outline)),
          section("Warnings", warnings.length ? diagnosticList(warnings) : soft("None.")),
          section("Versions", h("ul", {}, versionList), h("p", {}, link(`instances${query({ activity: name })}`, "Instances"))),
          h("section", {}, h("details", {}, h("summary", {}, "Source, in the native format"), h("pre", { tabindex: 0 }, description.source))))),
    ],
  };
}

/** @param {Outline} outline */
function startForm(outline) {
  const inputs = controls(outline.inputs);
  const id = h("input", { type: "text", name: "instance-id" });
  const start = async () => {
    const head = JSON.stringify({ activity: outline.name, id: id.value.trim() || undefined });
    const started = await post("instances", `${head.slice(0, -1)},"inputs":${inputs.read()}}`);
    location.assign(address(path`instances/${started.id}`));
  };
  return form(start, inputs.element,
    h("label", {}, h("span", {}, "Instance id ", soft("optional")), id),
    h("button", { class: "primary" }, "Start"));
}
