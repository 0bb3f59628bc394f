import { startWithSasl } from '../../test/support/memcached.js';

const auth = { username: 'bench', password: 'secret' };
const SASL = { start: () => startWithSasl(auth), options: { protocol: 'binary', auth }, peers: ['memjs'] };
const LARGE = { workload: 'get', callers: 8, bytes: 100_000, count: 200 };

/** Values are 100-byte strings unless a row says otherwise. */
export const ROWS = {
  'get, 100 callers': { workload: 'get', callers: 100 },
  'set, 100 callers': { workload: 'set', callers: 100 },
  'getMany of 100, 4 callers': { workload: 'getMany', callers: 4 },
  'get, 100 callers, 3 servers': { workload: 'get', callers: 100, servers: 3 },
  'getMany, 3 servers': { workload: 'getMany', callers: 4, servers: 3 },
  'JSON mix, 100 callers': { workload: 'mix', callers: 100 },
  'noreply set, 100 callers': { workload: 'set', callers: 100, noreply: true },
  'get with SASL': { workload: 'get', callers: 100, ...SASL },
  'set with SASL': { workload: 'set', callers: 100, ...SASL },
  'get, one caller': { workload: 'get', callers: 1 },
  'get of 100 kB text, 8 callers': LARGE,
  'get of 100 kB bytes, 8 callers': { ...LARGE, asBytes: true },
};
