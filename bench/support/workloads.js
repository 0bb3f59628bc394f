// What a caller does in one step. Each step checks its result, and gives the number of keys it handled.

const KEY_COUNT = 20_000;

function expectValue(actual, expected, key) {
  if (actual !== expected) throw new Error(`wrong value for ${key}`);
}

/** Flat strings, as keys that come from a request or a database are. */
const flatten = (text) => Buffer.from(text).toString();

function dataset(count, bytes) {
  const keys = Array.from({ length: count }, (_, i) => flatten(`user:${(i * 7919) % 1_000_003}:profile`));
  let cursor = 0;
  return {
    keys,
    values: keys.map((key) => flatten(key.padEnd(bytes, '.'))),
    next: (step = 1) => (cursor = (cursor + step) % count),
  };
}

async function preload(set, keys, values) {
  for (let start = 0; start < keys.length; start += 100) {
    await Promise.all(keys.slice(start, start + 100).map((key, i) => set(key, values[start + i])));
  }
}

export const WORKLOADS = {
  async get(client, { bytes = 100, count = KEY_COUNT, asBytes = false }, loader) {
    const { keys, values, next } = dataset(count, bytes);
    await preload(loader.set, keys, asBytes ? values.map((value) => Buffer.from(value)) : values);
    // Comparing all of a large value would cost more than fetching it.
    const isRight =
      bytes <= 100
        ? (value, i) => value === values[i]
        : (value, i) => value.length === bytes && `${value.slice(0, 30)}` === values[i].slice(0, 30);
    const get = (asBytes && client.getBytes) || client.get;
    return async () => {
      const i = next();
      const value = await get(keys[i]);
      if (!client.isUnchecked) expectValue(isRight(value, i), true, keys[i]);
      return 1;
    };
  },

  async set(client, { noreply = false }) {
    const { keys, values, next } = dataset(KEY_COUNT, 100);
    const set = noreply ? client.setQuietly : client.set;
    if (set === undefined) return undefined;
    const step = async () => {
      const i = next();
      await set(keys[i], values[i]);
      return 1;
    };
    // Ends each round, so that writes which are only queued don't count.
    step.confirm = async () => {
      const i = next(0);
      expectValue(await client.get(keys[i]), values[i], keys[i]);
    };
    return step;
  },

  async getMany(client, { size = 100, count = KEY_COUNT }, loader) {
    const { keys, values, next } = dataset(count, 100);
    await preload(loader.set, keys, values);
    return async () => {
      const start = next(size);
      const valueAt = await client.getMany(keys.slice(start, start + size));
      if (!client.isUnchecked)
        for (let i = 0; i < size; i++) expectValue(valueAt(i), values[start + i], keys[start + i]);
      return size;
    };
  },

  /** 90% get and 10% set of JSON, 10% misses, and every call from an event-loop callback of its own. */
  async mix(client) {
    const { keys, next } = dataset(KEY_COUNT, 0);
    const records = keys.map((key, id) => ({
      id,
      key,
      name: 'Ada Lovelace',
      roles: ['admin', 'editor'],
      active: true,
    }));
    const isAbsent = (i) => i % 10 === 3;
    await preload((key, record) => isAbsent(record.id) || client.setJson(key, record), keys, records);
    let dice = 1;
    return async () => {
      await new Promise(setImmediate);
      const i = next();
      dice = (dice * 48_271) % 2_147_483_647;
      if (dice % 9 === 0 && !isAbsent(i)) await client.setJson(keys[i], records[i]);
      else expectValue((await client.getJson(keys[i]))?.id, isAbsent(i) ? undefined : i, keys[i]);
      return 1;
    };
  },
};
