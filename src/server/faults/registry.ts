// The faults in force on a server, and which of them strike a request or a datagram.

import { OPERATIONS } from '../../shared/binary/packets.js';
import { GRAMMAR_1_6 } from '../../shared/text/request-grammar.js';

/** What a fault can strike. Input that is no command gets its usual answer, which may be to hang up. */
export const COMMANDS: ReadonlySet<string> = new Set([
  ...GRAMMAR_1_6.keys(),
  ...Array.from(OPERATIONS.values(), ({ command }) => command),
]);

/** Takes a key as wire text. */
export type KeyTest = (key: string) => boolean;

export type Effect =
  | { readonly kind: 'delay'; readonly ms: number }
  | { readonly kind: 'cut'; readonly afterBytes: number; readonly reset: boolean }
  | { readonly kind: 'split'; readonly bytes: number }
  | { readonly kind: 'error'; readonly line: string }
  | { readonly kind: 'deadKeys'; readonly isDead: KeyTest }
  | { readonly kind: 'stall' }
  | { readonly kind: 'lose' }
  | { readonly kind: 'repeat' }
  | { readonly kind: 'reorder' };

type Kind = Effect['kind'];

/** The effect of each kind that struck. `removed` resolves when its fault is. */
export type Strikes = { [K in Kind]?: Extract<Effect, { kind: K }> & { readonly removed: Promise<void> } };

interface Entry {
  readonly effect: Effect & { readonly removed: Promise<void> };
  readonly commands: readonly string[] | undefined;
  readonly count: number;
  readonly probability: number;
  readonly handle: { hits: number; remove(): void };
}

const DEFAULT_SEED = 1;

export class FaultRegistry {
  /** A cluster's faults, which strike each of its servers. */
  readonly #shared: FaultRegistry | undefined;
  readonly #entries = new Set<Entry>();
  #state = DEFAULT_SEED;

  constructor(shared?: FaultRegistry) {
    this.#shared = shared;
  }

  get isEmpty(): boolean {
    return this.#entries.size === 0 && (this.#shared?.isEmpty ?? true);
  }

  add(
    effect: Effect,
    commands: readonly string[] | undefined,
    count: number,
    probability: number,
  ): Entry['handle'] {
    let markRemoved: () => void;
    const removed = new Promise<void>((resolve) => (markRemoved = resolve));
    const remove = (): void => {
      this.#entries.delete(entry);
      markRemoved();
    };
    const entry: Entry = {
      effect: { ...effect, removed },
      commands,
      count,
      probability,
      handle: { hits: 0, remove },
    };
    this.#entries.add(entry);
    return entry.handle;
  }

  seed(seed: number): void {
    this.#state = seed;
  }

  clear(): void {
    for (const { handle } of this.#entries) handle.remove();
  }

  reset(): void {
    this.clear();
    this.seed(DEFAULT_SEED);
  }

  /** Decides which faults of these kinds strike now, at most one of each. `undefined` if none does. */
  strike(command: string, kinds: readonly Kind[]): Strikes | undefined {
    if (!COMMANDS.has(command)) return undefined;
    let strikes = this.#shared?.strike(command, kinds);
    for (const entry of this.#entries) {
      const { effect, commands } = entry;
      // Clients tell where the errors of noreply commands end by the reply to a `version`.
      const applies = commands?.includes(command) ?? (effect.kind !== 'error' || command !== 'version');
      if (!applies || !kinds.includes(effect.kind) || strikes?.[effect.kind]) continue;
      if (this.#hits(entry)) strikes = { ...strikes, [effect.kind]: effect };
    }
    return strikes;
  }

  /** Tells which keys of one request are dead. A fault strikes the request once, at its first key there. */
  deadKeysOf(command: string): KeyTest | undefined {
    const shared = this.#shared?.deadKeysOf(command);
    const tests = shared ? [shared] : [];
    for (const entry of this.#entries) {
      const { effect, commands } = entry;
      if (effect.kind !== 'deadKeys' || commands?.includes(command) === false) continue;
      let hasStruck: boolean | undefined;
      tests.push((key) => effect.isDead(key) && (hasStruck ??= this.#hits(entry)));
    }
    return tests.length === 0 ? undefined : (key) => tests.some((isDead) => isDead(key));
  }

  /** Whether a fault that applies strikes this time, by its count and its chance. */
  #hits({ count, probability, handle }: Entry): boolean {
    if (handle.hits >= count || this.#random() >= probability) return false;
    handle.hits++;
    return true;
  }

  /** From 0 up to 1: a counter put through an integer hash. */
  #random(): number {
    let x = (this.#state = (this.#state + 0x9e37_79b9) | 0);
    x = Math.imul(x ^ (x >>> 16), 0x7feb_352d);
    x = Math.imul(x ^ (x >>> 15), 0x846c_a68b);
    return ((x ^ (x >>> 16)) >>> 0) / 2 ** 32;
  }
}
