// Everything in which memcached 1.2.3 differs from 1.6.

import { type Grammar, GRAMMAR_1_2, GRAMMAR_1_6 } from '../shared/text/request-grammar.js';
import type { CounterRules } from './store/store.js';

export interface Dialect extends CounterRules {
  /** That of the memcached followed, and nothing more: the npm client `memcached` crashes on a suffix. */
  readonly version: string;
  readonly grammar: Grammar;
  readonly hasBinary: boolean;
  /** Stands between the seconds and the microseconds of CPU time. */
  readonly cpuTimeSeparator: string;
  /** The only fields of `stats`, where they are not all given. */
  readonly statNames?: readonly string[];
}

export const DIALECTS: Readonly<Record<'1.6' | '1.2', Dialect>> = {
  '1.6': {
    version: '1.6.18',
    grammar: GRAMMAR_1_6,
    hasBinary: true,
    counterBits: 64,
    textCountsAsZero: false,
    cpuTimeSeparator: '.',
  },
  '1.2': {
    version: '1.2.3',
    grammar: GRAMMAR_1_2,
    hasBinary: false,
    counterBits: 32,
    textCountsAsZero: true,
    cpuTimeSeparator: ':',
    statNames:
      `pid uptime time version rusage_user rusage_system curr_items total_items bytes curr_connections
      total_connections connection_structures cmd_get cmd_set get_hits get_misses evictions bytes_read
      bytes_written limit_maxbytes`.split(/\s+/),
  },
};
