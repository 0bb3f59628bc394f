// Everything in which the versions of memcached differ.

import { type Grammar, GRAMMAR_1_2, GRAMMAR_1_6, GRAMMAR_1_6_45 } from '../shared/text/request-grammar.js';
import type { CounterRules } from './store/store.js';

export interface Dialect extends CounterRules {
  /** That of the memcached followed, and nothing more: the npm client `memcached` crashes on a suffix. */
  readonly version: string;
  readonly grammar: Grammar;
  readonly hasBinary: boolean;
  /** Stands between the seconds and the microseconds of CPU time. */
  readonly cpuTimeSeparator: string;
  /** Dumps begin with `OK` and show each item's flags, and there is `mgdump`. */
  readonly hasNewDumps: boolean;
  /** `stats sizes_enable` and `sizes_disable`. */
  readonly switchesSizes: boolean;
  /** `ms` returns a size and creates an item to append to, `mg` compares a cas value, and `q` hides a new counter. */
  readonly hasNewMeta: boolean;
  readonly noShutdown: string;
  /** The only fields of `stats`, where they are not all given. */
  readonly statNames?: readonly string[];
}

const DEFAULT: Dialect = {
  version: '1.6.18',
  grammar: GRAMMAR_1_6,
  hasBinary: true,
  counterBits: 64,
  textCountsAsZero: false,
  cpuTimeSeparator: '.',
  hasNewDumps: false,
  switchesSizes: true,
  hasNewMeta: false,
  noShutdown: 'ERROR: shutdown not enabled',
};

export const DIALECTS: Readonly<Record<'1.6' | '1.6.18' | '1.6.45' | '1.2', Dialect>> = {
  '1.6': DEFAULT,
  '1.6.18': DEFAULT,
  '1.6.45': {
    ...DEFAULT,
    version: '1.6.45',
    grammar: GRAMMAR_1_6_45,
    hasNewDumps: true,
    switchesSizes: false,
    hasNewMeta: true,
    noShutdown: 'SERVER_ERROR: shutdown not enabled',
  },
  '1.2': {
    ...DEFAULT,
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
