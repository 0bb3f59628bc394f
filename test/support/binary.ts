// The binary protocol, written out by hand so that tests don't share the package's codec. All in Latin-1 text.

export const OPCODES = {
  get: 0x00,
  set: 0x01,
  add: 0x02,
  replace: 0x03,
  delete: 0x04,
  incr: 0x05,
  decr: 0x06,
  quit: 0x07,
  flush: 0x08,
  getq: 0x09,
  noop: 0x0a,
  version: 0x0b,
  getk: 0x0c,
  getkq: 0x0d,
  append: 0x0e,
  prepend: 0x0f,
  stat: 0x10,
  setq: 0x11,
  addq: 0x12,
  replaceq: 0x13,
  deleteq: 0x14,
  incrq: 0x15,
  decrq: 0x16,
  quitq: 0x17,
  flushq: 0x18,
  appendq: 0x19,
  prependq: 0x1a,
  touch: 0x1c,
  gat: 0x1d,
  gatq: 0x1e,
  saslList: 0x20,
  saslAuth: 0x21,
  gatk: 0x23,
  gatkq: 0x24,
  unknown: 0x7f,
};

export function uint(bytes, value) {
  return Buffer.from(
    BigInt.asUintN(bytes * 8, BigInt(value))
      .toString(16)
      .padStart(bytes * 2, '0'),
    'hex',
  ).toString('latin1');
}

export function packet(
  name,
  { key = '', extras = '', value = '', cas = 0, opaque = 0, bodyBytes = undefined } = {},
) {
  const body = extras + key + value;
  const lengths = `${uint(2, key.length)}${uint(1, extras.length)}\0\0\0${uint(4, bodyBytes ?? body.length)}`;
  return `\x80${uint(1, OPCODES[name])}${lengths}${uint(4, opaque)}${uint(8, cas)}${body}`;
}

export const setPacket = (key, value, exptime = 0) =>
  packet('set', { key, value, extras: uint(4, 0) + uint(4, exptime) });

export function parseResponses(text) {
  const responses = [];
  for (
    let rest = Buffer.from(text, 'latin1');
    rest.length > 0;
    rest = rest.subarray(24 + rest.readUInt32BE(8))
  ) {
    const keyStart = 24 + rest[4];
    const valueStart = keyStart + rest.readUInt16BE(2);
    const [key, value] = [
      rest.toString('latin1', keyStart, valueStart),
      rest.toString('latin1', valueStart, 24 + rest.readUInt32BE(8)),
    ];
    responses.push({ status: rest.readUInt16BE(6), key, value });
  }
  return responses;
}
