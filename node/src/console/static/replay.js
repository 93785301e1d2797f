// Works out from an instance's events where its tokens were.

/** @typedef {Token & { serial?: number, hasPassedOn?: boolean }} Traced With the execution that it is, or that yielded it. */

export class Replay {
  /** @param {Outline} outline */
  constructor(outline) {
    this.nodes = outline.nodes;
    /** @type {Map<string | undefined, NodeOutline>} */
    this.actions = new Map(outline.nodes.filter((it) => it.role === "action").map((it) => [it.name, it]));
    // An invisible node bears the name of another one, which comes before it and wins.
    this.receivers = new Map(outline.nodes.flatMap((node) => node.inputs.map((it) => /** @type {const} */ ([it, node]))).reverse());
    /** @type {Traced[]} */
    this.tokens = [];
    /** @type {Set<string>} */
    this.visited = new Set();
    /** By queue, the token that left it last. A fork moves it several times. @type {Map<string, Traced>} */
    this.departed = new Map();
    /** Executions of single elements of a list, which yield no tokens. @type {Set<number | undefined>} */
    this.elements = new Set();
  }

  /** @param {HistoryEvent} event */
  apply(event) {
    const node = this.actions.get(event.action ?? event.choice);
    if (event.type === "started") this.start(event.inputs ?? {});
    else if (event.type === "token_moved") this.move(event);
    else if (event.type === "region_interrupted") {
      const inside = new Set(this.nodes.filter((it) => it.regions.includes(event.region ?? "")).map((it) => it.name));
      this.tokens = this.tokens.filter((token) => !inside.has(token.node));
    } else if (event.type === "status_changed" && ["completed", "terminated"].includes(event.status ?? "")) this.tokens = [];
    else if (node && ["action_started", "expansion_started", "choice_offered"].includes(event.type)) this.begin(node, event);
    else if (node && ["action_finished", "choice_made", "action_failed", "action_cancelled"].includes(event.type)) this.end(node, event);
  }

  /** @param {Values} inputs */
  start(inputs) {
    for (const { name, role, key, outputs } of this.nodes) {
      if (!outputs.length || (role !== "input" && role !== "initial")) continue;
      this.visited.add(name);
      this.tokens.push({ node: name, queue: outputs[0], state: "output", value: key === null ? undefined : (inputs[key] ?? null) });
    }
  }

  /** @param {HistoryEvent} event */
  move({ from, to, producers = [], joins = [] }) {
    const values = [from ?? []].flat().map((queue) => {
      const stored = this.tokens.find((it) => it.queue === queue && it.state === "stored");
      const isOwn = (/** @type {Traced} */ it) => it.serial === undefined || producers.some(({ serial }) => serial === it.serial);
      const token = stored ?? this.take((it) => it.queue === queue && it.state === "output" && isOwn(it));
      if (token) this.departed.set(queue, token);
      return this.departed.get(queue)?.value;
    });
    // An async action's tokens leave before its end.
    for (const it of this.tokens) it.hasPassedOn ||= it.state === "running" && producers.some(({ serial }) => serial === it.serial);
    const data = values.filter((value) => value !== undefined);
    const node = this.receivers.get(to ?? "");
    joins.forEach((join) => this.visited.add(join));
    if (!node || !to) return;
    if (node.role !== "action") this.visited.add(node.name);
    if (node.role === "store") this.take((it) => it.node === node.name);
    const state = { action: "input", output: "input", store: "stored", buffer: "output" }[node.role];
    if (state) this.tokens.push({ node: node.name, queue: to, state, value: data.length > 1 ? data : data[0] });
  }

  /**
   * @param {NodeOutline} node
   * @param {HistoryEvent} event
   */
  begin({ name, inputs: queues }, { serial, element, inputs, type }) {
    const retried = this.take((it) => it.node === name && it.serial === serial && it.state === "failed");
    if (element) this.elements.add(serial);
    const taken = retried || element ? [] : queues.map((queue) => this.take((it) => it.queue === queue && it.state === "input"));
    const value = type === "choice_offered" ? taken[0]?.value : Object.keys(inputs ?? {}).length ? inputs : undefined;
    this.tokens.push({ node: name, queue: name, state: "running", serial, value });
  }

  /**
   * @param {NodeOutline} node
   * @param {HistoryEvent} event
   */
  end({ name, outputs: queues }, { type, serial, outputs = {}, answer, fault, caught }) {
    const running = this.take((it) => it.node === name && it.serial === serial && it.state !== "output");
    /** @type {(queue: string, value: unknown) => unknown} */
    const offer = (queue, value) => this.tokens.push({ node: name, queue, state: "output", serial, value });
    if (type === "action_failed" && !caught) this.tokens.push({ node: name, queue: name, state: "failed", serial, value: running?.value });
    if (this.elements.delete(serial) || type === "action_cancelled") return;
    if (type === "action_failed") {
      if (caught) offer(`${name}.error`, { code: fault?.code, message: fault?.message });
      return;
    }
    this.visited.add(name);
    if (type === "choice_made") offer(`${name}.${answer}`, running?.value);
    if (type === "choice_made" || running?.hasPassedOn) return;
    for (const queue of queues) {
      const pin = queue.slice(name.length + 1);
      if (!pin || Object.hasOwn(outputs, pin)) offer(queue, pin ? outputs[pin] : undefined);
    }
  }

  /** @param {(token: Traced) => boolean} wanted */
  take(wanted) {
    const place = this.tokens.findIndex(wanted);
    return place < 0 ? undefined : this.tokens.splice(place, 1)[0];
  }
}
