// The other Node clients behind one interface, each set up as its own README says.
// They live in a package of their own, so that memwire doesn't depend on them.

import { promisify } from 'node:util';

const asJson = (client) => ({
  ...client,
  getJson: (key) => client.get(key).then((text) => text && JSON.parse(text)),
  setJson: (key, value) => client.set(key, JSON.stringify(value)),
});
const withOwnJson = (client) => ({ ...client, getJson: client.get, setJson: client.set });

export const PEERS = {
  async memjs(addresses, { auth } = {}) {
    const client = (await import('memjs')).default.Client.create(addresses.join(','), {
      ...auth,
      timeout: 10,
      conntimeout: 10,
    });
    const get = (key) => client.get(key).then(({ value }) => value?.toString());
    // It has no bulk get; this is what its users write.
    const getMany = (keys) => Promise.all(keys.map(get)).then((values) => (index) => values[index]);
    return asJson({
      get,
      getMany,
      set: (key, value) => client.set(key, value, {}),
      getBytes: (key) => client.get(key).then(({ value }) => value),
    });
  },

  async memcache(addresses) {
    const client = new (await import('memcache')).Memcache({ nodes: addresses, timeout: 60_000 });
    await client.connect();
    const getMany = (keys) => client.gets(keys).then((found) => (index) => found.get(keys[index]));
    return asJson({ get: (key) => client.get(key), set: (key, value) => client.set(key, value), getMany });
  },

  async 'memcache-client'(addresses) {
    // Its several servers are copies of each other, not shards.
    if (addresses.length > 1) return undefined;
    const client = new (await import('memcache-client')).MemcacheClient({
      server: addresses[0],
      cmdTimeout: 10_000,
    });
    return withOwnJson({
      get: (key) => client.get(key).then((item) => item?.value),
      set: (key, value) => client.set(key, value, { lifetime: 3600 }),
      setQuietly: (key, value) => client.set(key, value, { lifetime: 3600, noreply: true }),
      getMany: (keys) => client.get(keys).then((found) => (index) => found[keys[index]]?.value),
    });
  },

  async memcached(addresses) {
    const client = new (await import('memcached')).default(addresses);
    const [get, set, getMulti] = [client.get, client.set, client.getMulti].map((method) =>
      promisify(method.bind(client)),
    );
    const getMany = (keys) => getMulti(keys).then((found) => (index) => found[keys[index]]);
    return withOwnJson({ get, set: (key, value) => set(key, value, 0), getMany });
  },

  async 'memcache-plus'(addresses) {
    const client = new (await import('memcache-plus')).default({ hosts: [...addresses], netTimeout: 10_000 });
    const getMany = (keys) => client.getMulti(keys).then((found) => (index) => found[keys[index]]);
    return withOwnJson({
      get: (key) => client.get(key),
      set: (key, value) => client.set(key, value),
      getMany,
    });
  },
};
