// What the API answers, as far as the console reads it.

type Values = Record<string, unknown>;
type Child = Node | string | number | null | undefined | false | Child[];

interface Schema {
  type?: string;
  title?: string;
  description?: string;
  enum?: unknown[];
  properties?: Record<string, Schema>;
  "x-order"?: string[];
  required?: string[];
  additionalProperties?: unknown;
}
interface Field { name: string; schema: Schema; optional: boolean }
interface Diagnostic { severity: string; code: string; message: string; help: string; line: number; activity?: string }
interface Fault { code: string; message: string; activity: string; node?: string }

interface StoredActivity { name: string; label: string | null; version: string; current: boolean }
interface NodeOutline { name: string; role: string; key: string | null; inputs: string[]; outputs: string[]; regions: string[] }
interface Outline { name: string; label: string | null; inputs: Field[]; signals: Field[]; nodes: NodeOutline[] }
interface ModelVersion { activities: Outline[]; diagnostics?: Diagnostic[]; source?: string }

interface Instance {
  id: string;
  activity: string;
  version: string;
  status: string;
  paused?: boolean;
  inputs: Values;
  outputs: Values;
  stuck?: { node: string; reason: string }[];
  error?: Fault;
  node: string | null;
  waiting_for?: string;
  parent: string | null;
  children: string[];
  blocked_by: string[];
  trace_id: string | null;
  started_at: string;
  ended_at: string | null;
  cause: string | null;
}
interface InstancePage { instances: Instance[]; next: string | null }

interface Token { node: string; queue: string; state: string; value?: unknown }
interface Contents { tokens: Token[]; truncated: boolean; vars: Values; tasks: OpenTask[] }

interface OpenTask {
  id: string;
  task: string;
  instance: string;
  activity: string;
  node: string;
  label: string | null;
  lane: string | null;
  inputs: Values | null;
  question: string | null;
  options: string[];
  outputs: Field[];
  ready: boolean;
  paused: boolean;
  offered_at: string;
}
interface TaskQueue { task: string; tasks: OpenTask[]; next: string | null }

interface HistoryEvent {
  seq: number;
  at: string;
  type: string;
  action?: string;
  choice?: string;
  label?: string | null;
  serial?: number;
  inputs?: Values;
  outputs?: Values;
  values?: Values;
  element?: { expansion: number; index: number };
  from?: string[] | string | null;
  to?: string | null;
  guards?: string[];
  joins?: string[];
  producers?: { serial: number; action: string }[];
  answer?: string;
  fault?: Fault | null;
  caught?: boolean;
  attempt?: number;
  region?: string | null;
  signal?: string;
  status?: string;
}

interface ClusterNode { name: string; pool: string; epoch: number; shards: number; healthy: boolean; joined_at: string | null }

/** A page of the console. While it is shown, `refresh` is called every second or two. */
interface View { title: string; content: Child; refresh?: () => Promise<void> }

/** Newer browsers can keep a number's digits. */
interface JSON {
  rawJSON?: (text: string) => unknown;
  parse(text: string, reviver: (key: string, value: unknown, context?: { source?: string }) => unknown): any;
}
