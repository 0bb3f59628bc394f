// Values and results in the shapes that the npm package `memcached` gives them.

import { type Serializer, serializers, type Stats } from '../index.js';

const { nodeMemcached } = serializers;
const [TEXT, JSON_TEXT, BYTES, NUMBER] = [0, 2, 4, 8];

/** As lenient as that package: it stores whatever JSON makes of a value, and reads unknown flags as text. */
export const lenient: Serializer = {
  encode(value) {
    if (typeof value === 'string') return nodeMemcached.encode(value.toWellFormed());
    if (typeof value === 'number' || Buffer.isBuffer(value)) return nodeMemcached.encode(value);
    return { data: JSON.stringify(value), flags: JSON_TEXT };
  },
  decode({ data, flags }) {
    if (flags === JSON_TEXT || flags === BYTES) return nodeMemcached.decode({ data, flags });
    const text = nodeMemcached.decode({ data: Buffer.from(data.toString()), flags: TEXT });
    return flags === NUMBER ? Number(text) : text;
  },
};

/** Only whole numbers are numbers there. `slabs` and `items` are nested by class. */
export function shapeStats(server: string, stats: Stats, group: string | undefined): Record<string, unknown> {
  const shaped: Record<string, unknown> = Object.keys(stats).length > 0 ? { server } : {};
  for (const [name, raw] of Object.entries(stats)) {
    const text = name.startsWith('rusage_') && typeof raw === 'number' ? raw.toFixed(6) : `${raw}`;
    const value = /^\d+$/.test(text) ? Number(text) : text;
    const [outer = '', inner = 'undefined'] = name.split(':').slice(group === 'items' ? 1 : 0);
    if (group === 'items' || group === 'slabs')
      ((shaped[outer] ??= {}) as Record<string, unknown>)[inner] = value;
    else shaped[name] = value;
  }
  return shaped;
}

export function shapeVersion(
  server: string,
  text: string,
): Record<'server' | 'version' | 'major' | 'minor' | 'bugfix', string> {
  const [version = text, major = '0', minor = '0', bugfix = '0'] = /(\d+)\.(\d+)\.(\d+)/.exec(text) ?? [];
  return { server, version, major, minor, bugfix };
}
