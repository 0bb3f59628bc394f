// Values by V8's own serialization, as `structuredClone` copies them.

import v8 from 'node:v8';
import type { Serializer } from '../model/types.js';
import { decodeByType, encodeByType, STRUCTURED } from './by-type.js';

/** Text, numbers and Buffers keep the default form, so that `incr` and `append` work and a warm cache stays readable. */
export const structured: Serializer = {
  encode(value) {
    const isPlain = typeof value !== 'object' || value === null || Buffer.isBuffer(value);
    return isPlain ? encodeByType(value) : { data: v8.serialize(value), flags: STRUCTURED };
  },
  decode: ({ data, flags }): unknown =>
    flags === STRUCTURED
      ? v8.deserialize(data)
      : decodeByType({ source: data, start: 0, end: data.length, flags, keep: () => data }),
};
