// An instance's events: loading them, and putting them into words.

import { get, path, query } from "./api.js";

const PAGE = 1000;
/** More are only loaded when asked for. */
const BATCH = 10_000;

export class History {
  /** @param {string} id */
  constructor(id) {
    this.id = id;
    /** @type {HistoryEvent[]} */
    this.events = [];
    this.limit = BATCH;
    this.isCut = false;
  }

  async catchUp() {
    while (this.events.length < this.limit) {
      const last = () => this.events.at(-1)?.seq ?? 0;
      /** @type {{ events: HistoryEvent[], next: string | null }} */
      const page = await get(path`instances/${this.id}/history` + query({ cursor: last(), limit: PAGE }));
      this.events.push(...page.events.filter((event) => event.seq > last()));
      if (!page.next) return void (this.isCut = false);
    }
    this.isCut = true;
  }

  async loadMore() {
    this.limit += BATCH;
    await this.catchUp();
  }
}

/**
 * @param {HistoryEvent} event
 * @param {(name?: string) => string} title What the diagram calls a node.
 */
export function tell(event, title) {
  const node = title(event.action ?? event.choice);
  const cause = event.fault ? `${event.fault.code}: ${event.fault.message}` : "";
  const guards = event.guards?.map((guard) => ` [${guard}]`).join("") ?? "";
  /** @type {Record<string, string>} */
  const words = {
    started: "The instance started",
    token_moved: `Token ${[event.from].flat().join(" + ")} → ${event.to}${guards}`,
    action_started: `${node} started${event.element ? ` on element ${event.element.index}` : ""}`,
    expansion_started: `${node} started on its list`,
    choice_offered: `Asked: ${node}`,
    choice_made: `${node} was answered: ${event.answer}`,
    action_finished: `${node} finished`,
    action_failed: `${node} failed with ${cause}`,
    action_cancelled: `${node} was cancelled`,
    attempt_failed: `Attempt ${event.attempt} at ${title(event.fault?.node)} failed with ${cause}`,
    region_interrupted: `The region ${event.region} was interrupted`,
    variables_set: `${node} set ${Object.keys(event.values ?? {}).join(", ")}`,
    signal_sent: `Signal ${event.signal} was sent`,
    signal_received: `Signal ${event.signal} arrived`,
    signal_dropped: `Signal ${event.signal} was dropped`,
    migrated: `Migrated to version ${event.to}`,
    status_changed: `The instance is ${event.status}`,
  };
  return words[event.type] ?? event.type;
}
