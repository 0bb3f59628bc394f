// The other Node clients behind one interface, each set up as its own README says. A call that a client can't make
// is left out. They live in a package of their own, so that memwire doesn't depend on them.

import { promisify } from 'node:util';

const asJson = (client) => ({
  ...client,
  getJson: (key) => client.get(key).then((text) => text && JSON.parse(text)),
  setJson: (key, value) => client.set(key, JSON.stringify(value)),
});
const withOwnJson = (client) => ({ ...client, getJson: client.get, setJson: client.set });
const IS_NODE_20 = parseInt(process.versions.node) < 22;

export const PEERS = {
  async memjs(addresses, { prefix, ttl, auth, tls }) {
    if (tls) return undefined;
    const { Client } = (await import('memjs')).default;
    const client = Client.create(addresses.join(','), { ...auth, timeout: 10, conntimeout: 10 });
    const get = (key) => client.get(prefix + key).then(({ value }) => value?.toString());
    return asJson({
      get,
      // It has no bulk get; this is what its users write.
      getMany: (keys) => Promise.all(keys.map(get)).then((values) => (index) => values[index]),
      set: (key, value) => client.set(prefix + key, value, { expires: ttl }),
      getBytes: (key) => client.get(prefix + key).then(({ value }) => value),
    });
  },

  async memcache(addresses, { prefix, ttl, auth, tls }) {
    if (auth || (tls && IS_NODE_20)) return undefined;
    const { Memcache } = await import(IS_NODE_20 ? 'memcache-for-node-20' : 'memcache');
    const client = new Memcache({ nodes: addresses, timeout: 60_000, ...(tls && { tls }) });
    await client.connect();
    return asJson({
      get: (key) => client.get(prefix + key),
      set: (key, value) => client.set(prefix + key, value, ttl),
      getMany(keys) {
        const full = keys.map((key) => prefix + key);
        return client.gets(full).then((found) => (index) => found.get(full[index]));
      },
    });
  },

  async 'memcache-client'(addresses, { prefix, ttl: lifetime, auth, tls }) {
    // Its several servers are copies of each other, not shards.
    if (auth || addresses.length > 1) return undefined;
    const { MemcacheClient } = await import('memcache-client');
    const client = new MemcacheClient({ server: addresses[0], cmdTimeout: 10_000, ...(tls && { tls }) });
    const get = (key) => client.get(prefix + key).then((item) => item?.value);
    return withOwnJson({
      get,
      getBytes: get,
      set: (key, value) => client.set(prefix + key, value, { lifetime }).then(([line]) => line === 'STORED'),
      setQuietly: (key, value) => client.set(prefix + key, value, { lifetime, noreply: true }),
      getMany(keys) {
        const full = keys.map((key) => prefix + key);
        return client.get(full).then((found) => (index) => found[full[index]]?.value);
      },
    });
  },

  async memcached(addresses, { prefix, ttl, auth, tls }) {
    if (auth || tls) return undefined;
    const client = new (await import('memcached')).default(addresses, { namespace: prefix });
    const [get, set, getMulti] = [client.get, client.set, client.getMulti].map((method) =>
      promisify(method.bind(client)),
    );
    const getMany = (keys) => getMulti(keys).then((found) => (index) => found[keys[index]]);
    return withOwnJson({ get, getBytes: get, set: (key, value) => set(key, value, ttl), getMany });
  },

  async 'memcache-plus'(addresses, { prefix, ttl, auth, tls }) {
    if (auth || tls) return undefined;
    const client = new (await import('memcache-plus')).default({ hosts: [...addresses], netTimeout: 10_000 });
    return withOwnJson({
      get: (key) => client.get(prefix + key),
      // It rejects unless the value was stored.
      set: (key, value) => client.set(prefix + key, value, ttl).then(() => true),
      getMany(keys) {
        const full = keys.map((key) => prefix + key);
        return client.getMulti(full).then((found) => (index) => found[full[index]]);
      },
    });
  },
};
