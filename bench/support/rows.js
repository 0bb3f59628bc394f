import { startWithSasl } from '../../test/support/memcached.js';
import { startWithTls } from './servers.js';

const APPLICATION = { workload: 'application', callers: 50 };
const LARGE = { workload: 'get', callers: 8, bytes: 100_000, count: 200 };
const auth = { username: 'bench', password: 'secret' };
const SASL = { callers: 100, start: () => startWithSasl(auth), options: { protocol: 'binary', auth } };

/** Outside the application's rows, values are 100-byte strings unless a row says otherwise. */
export const ROWS = {
  // At this rate the compiler is still at work after the usual warm-up, and its threads' CPU time would count.
  'One call at a time, per CPU second': {
    ...APPLICATION,
    callers: 1,
    idleTurns: 2,
    isByCpu: true,
    warmUpMs: 3000,
  },
  '50 callers, get and set': APPLICATION,
  '50 callers, getOrSet and set': { ...APPLICATION, read: 'getOrSet' },
  'The same under AsyncLocalStorage': { ...APPLICATION, read: 'getOrSet', isTraced: true },
  'get, 100 callers in lock step': { workload: 'get', callers: 100 },
  'set, 100 callers in lock step': { workload: 'set', callers: 100 },
  'getMany of 100': { workload: 'getMany', callers: 4 },
  'getMany of 100, 3 servers': { workload: 'getMany', callers: 4, servers: 3 },
  'noreply set': { workload: 'set', callers: 100, noreply: true },
  'get, one caller': { workload: 'get', callers: 1 },
  'get of 100 kB text': LARGE,
  'get of 100 kB bytes': { ...LARGE, asBytes: true },
  'get over TLS': {
    workload: 'get',
    callers: 100,
    start: startWithTls,
    options: { tls: { rejectUnauthorized: false } },
  },
  'get with SASL': { workload: 'get', ...SASL },
  'set with SASL': { workload: 'set', ...SASL },
};
