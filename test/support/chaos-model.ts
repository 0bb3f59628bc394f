// Knows, from the calls made and their outcomes, what each read and each count may give.
//
// Calls are recorded for a round, and judged at its end, when it is known which writes are in doubt. Time is a
// counter. A call takes effect somewhere between its `from` and its `to`. For most calls both are the moment of the
// call, which is the promise of order; a write in doubt stays open until the round ends.

/** Every value says which key and version it is, in every one of its datagrams. */
export function valueOf(key, version) {
  // Past the sizes for inflating in the background, for compressing there, and for one datagram.
  const bytes = version % 41 === 0 ? 70_000 : version % 13 === 0 ? 18_000 : version % 7 === 0 ? 3000 : 30;
  return ''.padEnd(bytes, `${key}#${version};`);
}

const ABSENT = 0;
const GARBLED = -1;

function versionOf(key, value) {
  if (value === undefined) return ABSENT;
  const version = Number(/#(\d+);/.exec(value)?.[1]);
  return value === valueOf(key, version) ? version : GARBLED;
}

const errorOf = (key, error) => (error.failed ? error.failed.get(key) : error);
const fateOf = (error) => (!error ? 'applied' : error.mayHaveBeenApplied === false ? 'refused' : 'doubtful');
const nameOf = (version) => ({ [ABSENT]: 'a miss', [GARBLED]: 'a garbled value' })[version] ?? `#${version}`;

export class Model {
  violations = [];
  /** `afterNoreply`: only one answer was right, that of a noreply write. */
  counts = { reads: 0, mustHit: 0, mustMiss: 0, afterNoreply: 0, exactCounts: 0, updates: 0, moves: 0 };
  #clock = 0;
  #roundStart = 0;
  #serverFor;
  /** An upset is a change that no call ordered: a restart of the key's server, or a move to another. */
  #states = new Map();
  #lastWarnings = new Map();
  #lastCleanUp = 0;
  /** When each server last refused a clean-up. The client tries those keys again in the next one. */
  #refusals = new Map();

  constructor(keys, counters, serverFor) {
    this.#serverFor = serverFor;
    for (const key of [...keys, ...counters]) {
      const writes = [{ version: ABSENT, fate: 'applied', from: 0, to: 0, confirmedAt: 0 }];
      const [home, isCounter] = [serverFor(key), counters.includes(key)];
      this.#states.set(key, { home, isCounter, latest: 0, writes, upsets: [], reads: [], inDoubt: 0 });
    }
  }

  /** `call` gets the pairs to store. */
  set(keys, options, call) {
    const versions = keys.map((key) => ++this.#state(key).latest);
    return this.#write(keys, versions, options, call(keys.map((key, i) => [key, valueOf(key, versions[i])])));
  }

  delete(keys, options, call) {
    return this.#write(keys, [], options, call());
  }

  flush(options, call) {
    // Its failures are listed by server, so all keys share the worst.
    const outcome = call().catch((error) => Promise.reject(error.failed ? {} : error));
    const done = this.#write([...this.#states.keys()], [], options, outcome);
    for (const state of this.#states.values()) state.flushedAt = this.#now();
    return done;
  }

  /** `call` gets the function for `update`. Its steps are outside the order, but its write must follow its read. */
  async update(key, call) {
    const state = this.#state(key);
    const calledAt = this.#now();
    let write, seen;
    const error = await call((value) => {
      if (write) write.fate = 'refused';
      seen = versionOf(key, value);
      this.#noteRead(key, seen, { from: calledAt });
      write = { version: ++state.latest, from: this.#now() };
      state.writes.push(write);
      return valueOf(key, write.version);
    }).then(
      () => undefined,
      (error) => error,
    );
    if (write) Object.assign(write, { fate: fateOf(error), to: this.#now(), confirmedAt: this.#now() });
    if (error) return;
    this.counts.updates++;
    // What it replaced must still have been there when it wrote.
    this.#noteRead(key, seen, { from: write.from });
  }

  /** `call` resolves to a map of the hits. */
  async read(keys, { isOrdered }, call) {
    for (const key of keys) this.#state(key);
    const from = this.#now();
    const [found, error] = await call().then(
      (hits) => [hits],
      (error) => [error.succeeded, error],
    );
    for (const key of keys) {
      if (error && errorOf(key, error)) this.counts.reads++;
      else this.#noteRead(key, versionOf(key, found.get(key)), { from, isOrdered, isOvertaking: !isOrdered });
    }
  }

  /** `call` adds 1 to a counter, which starts at 1. */
  async count(key, call) {
    const { writes } = this.#state(key);
    const write = { isCount: true, from: this.#now() };
    writes.push(write);
    await call().then(
      (result) => Object.assign(write, { fate: 'applied', version: result }),
      (error) => Object.assign(write, { fate: fateOf(error) }),
    );
    this.#state(key);
    write.confirmedAt = this.#now();
  }

  /** A noreply write counts as applied unless a warning about its server follows. */
  noteWarning({ server, message }) {
    if (message.includes('may give old values')) this.noteCleanUp(server, { wasRefused: true });
    this.#lastWarnings.set(server, this.#now());
  }

  noteMoves() {
    for (const key of this.#states.keys()) this.#state(key);
  }

  /**
   * The client may have deleted keys to be rid of old copies, from the start of the round until now. That costs
   * only those that have moved in this round, and those of a server that has changed health or refused before.
   */
  noteCleanUp(address, { wasRefused = false } = {}) {
    const upset = { from: this.#roundStart, to: this.#now(), mayBeOld: wasRefused };
    this.#lastCleanUp = upset.to;
    if (wasRefused) this.#refusals.set(address, upset.to);
    for (const { home, upsets } of this.#states.values())
      if (
        home === address ||
        (!wasRefused && this.#refusals.has(home)) ||
        upsets.some(({ isMove, from }) => isMove && from > upset.from)
      )
        upsets.push(upset);
  }

  async restart(address, work) {
    const upset = { from: this.#now(), to: Infinity };
    for (const key of this.#states.keys())
      if (this.#state(key).home === address) this.#state(key).upsets.push(upset);
    await work();
    upset.to = this.#now();
  }

  /** Call this when every call has settled, and nothing is left that could still reach a server. */
  judgeRound() {
    for (const [address, at] of this.#refusals)
      if (at < this.#roundStart && this.#lastCleanUp > this.#roundStart) this.#refusals.delete(address);
    const end = (this.#roundStart = this.#now());
    for (const [key, state] of this.#states) {
      for (const write of state.writes) {
        if (write.noreply && this.#mayBeLost(write, state)) write.fate = 'doubtful';
        if (write.fate === 'doubtful' && !write.isJudged) write.to = end;
      }
      state.writes = state.writes.filter(({ fate }) => fate !== 'refused');
      if (state.isCounter) this.#judgeCounts(key, state);
      else this.#judgeReads(key, state, end);
      for (const write of state.writes) write.isJudged = true;
    }
  }

  report(violation) {
    if (this.violations.length < 10) this.violations.push(violation);
  }

  #now() {
    return ++this.#clock;
  }

  /**
   * After a move, and until it is written again, a key may be missing. It may be older only if its last write was
   * a flush, which doesn't reach a server that is off the ring.
   */
  #state(key) {
    const state = this.#states.get(key);
    const home = this.#serverFor(key);
    if (home === state.home) return state;
    this.counts.moves++;
    state.home = home;
    state.upsets.push({ from: this.#now(), to: this.#now(), isMove: true, mayBeOld: state.flushedAt > 0 });
    return state;
  }

  async #write(keys, versions, { noreply = false }, outcome) {
    const states = keys.map((key) => this.#state(key));
    const from = this.#now();
    const writes = states.map(({ writes, home }, i) => {
      writes.push({ version: versions[i] ?? ABSENT, from, to: from, noreply, home, isBulk: keys.length > 1 });
      return writes.at(-1);
    });
    const error = await outcome.then(
      () => undefined,
      (error) => error,
    );
    const confirmedAt = noreply ? Infinity : this.#now();
    keys.forEach((key, i) =>
      Object.assign(writes[i], { fate: fateOf(error && errorOf(key, error)), confirmedAt }),
    );
    for (const [i, state] of states.entries())
      if (writes[i].fate === 'applied' && from > state.flushedAt) state.flushedAt = 0;
  }

  #noteRead(key, version, { from, isOrdered = false, isOvertaking = false }) {
    const { reads } = this.#state(key);
    const settledAt = this.#now();
    reads.push({ version, from, to: isOrdered ? from : settledAt, settledAt, isOvertaking });
  }

  /** A bulk call's warning may name one of its servers, or none. */
  #mayBeLost({ from, home, isBulk, isJudged }, { upsets }) {
    if (isJudged) return false;
    const hasMoved = upsets.some((upset) => upset.isMove && upset.from > from);
    return [...this.#lastWarnings].some(
      ([server, at]) => at > from && (server === home || isBulk || server === undefined || hasMoved),
    );
  }

  #judgeReads(key, state, end) {
    for (const read of state.reads) {
      const { writes, upsets } = visibleTo(read, state);
      const mayMiss = upsets.length > 0 || writes.some(({ version }) => version === ABSENT);
      const isOnlyAnswer = upsets.length === 0 && writes.length === 1;
      this.counts.reads++;
      if (!mayMiss) this.counts.mustHit++;
      if (isOnlyAnswer && mayMiss) this.counts.mustMiss++;
      if (isOnlyAnswer && writes[0].noreply) this.counts.afterNoreply++;
      if (writes.some(({ version }) => version === read.version)) continue;
      if (read.version === ABSENT && mayMiss) continue;
      if (read.version !== GARBLED && upsets.some(({ mayBeOld }) => mayBeOld)) continue;
      const allowed = writes.map(({ version }) => nameOf(version)).join(' or ');
      this.report(`${key} gave ${nameOf(read.version)}, and not ${allowed}`);
    }
    const later = { from: end + 1, to: end + 1, settledAt: end + 1 };
    Object.assign(state, visibleTo(later, state), { reads: [] });
    for (const write of state.writes) write.confirmedAt = end;
  }

  /** Each result must pass the one before, or a flush's 0, by 1, plus at most the calls in doubt. */
  #judgeCounts(key, state) {
    const doubtful = state.writes.filter(({ fate }) => fate === 'doubtful');
    // A count that is under way at a move can miss on one server, and go on to count on the next.
    const untilSettled = (upset) => {
      const underWay = state.writes.filter(({ isCount, from }) => isCount && from < upset.from);
      return { ...upset, to: Math.max(upset.to, ...underWay.map(({ confirmedAt }) => confirmedAt)) };
    };
    const upsets = [...state.upsets.map(untilSettled), ...doubtful.filter(({ isCount }) => !isCount)];
    const later = state.writes.filter(({ fate }) => fate === 'applied');
    let last = later.shift();
    let landed = 0;
    let { inDoubt } = state;
    for (const write of later) {
      const isComparable =
        write.isCount && !upsets.some(({ from, to }) => from < write.confirmedAt && to > last.from);
      if (isComparable) {
        const mayLand = doubtful.filter(({ isCount, from }) => isCount && from < write.confirmedAt).length;
        const surplus = write.version - last.version - 1;
        const slack = inDoubt + mayLand - landed;
        if (slack === 0) this.counts.exactCounts++;
        if (surplus >= 0 && surplus <= slack) landed += Math.max(surplus - inDoubt, 0);
        else this.report(`${key} gave ${write.version} after ${last.version}, with ${slack} calls in doubt`);
      }
      // What was in doubt in earlier rounds has shown by now.
      inDoubt = 0;
      last = write;
    }
    state.inDoubt = inDoubt + doubtful.filter(({ isCount }) => isCount).length - landed;
    state.writes = [last];
    state.upsets = upsets.filter(({ to }) => to > last.from);
  }
}

/** The writes and upsets that may have come before a read, with no certain write in between. */
function visibleTo(read, { writes, upsets }) {
  const isBefore = (write) => (read.isOvertaking ? write.confirmedAt : write.to) < read.from;
  const certain = writes.filter((write) => write.fate === 'applied' && isBefore(write));
  const horizon = Math.max(...certain.map(({ from }) => from));
  return {
    writes: writes.filter(({ from, to }) => to >= horizon && from < read.to),
    upsets: upsets.filter(({ from, to }) => to >= horizon && from < read.settledAt),
  };
}
