import fc from 'fast-check';
import { expect, it } from 'vitest';
import { writeResponse } from '../../src/shared/binary/packets.js';
import { BinaryRequestParser } from '../../src/shared/binary/request-parser.js';
import { BinaryRequestWriter } from '../../src/shared/binary/request-writer.js';
import { ByteWriter, toBuffer } from '../../src/shared/byte-writer.js';
import { parsePackets } from '../support/parse.js';
import { byteByByte, cutAt } from '../support/random.js';

const bytes = (maxLength) => fc.uint8Array({ maxLength }).map((each) => Buffer.from(each));
const uint32 = fc.integer({ min: 0, max: 2 ** 32 - 1 });
const reply = fc.record({
  opcode: fc.nat(255),
  opaque: uint32,
  status: fc.nat(0xffff),
  key: bytes(250).map((each) => each.toString('latin1')),
  extras: bytes(8),
  value: bytes(300),
  cas: fc.maxSafeNat(),
});

it('reads the replies that the server writes, wherever they are cut', () =>
  fc.assert(
    fc.property(fc.array(reply, { maxLength: 5 }), fc.array(fc.nat()), (replies, offsets) => {
      const out = new ByteWriter();
      for (const each of replies) {
        writeResponse(out, each, { ...each, bytes: each.value.length });
        out.copy(each.value);
      }
      const whole = out.takeJoined();
      const expected = replies.map(({ extras, cas, ...rest }) => ({
        ...rest,
        extrasBytes: extras.length,
        cas: BigInt(cas),
      }));
      for (const pieces of [[whole], cutAt(whole, offsets), byteByByte(whole)])
        expect(parsePackets(pieces)).toEqual(expected);
    }),
    { seed: 1 },
  ));

it('writes requests that the server reads', () =>
  fc.assert(
    fc.property(
      uint32,
      fc.bigInt(0n, 2n ** 64n - 1n),
      fc.oneof(bytes(300), fc.string({ unit: 'grapheme' })),
      (opaque, cas, data) => {
        const writer = new BinaryRequestWriter();
        writer.request(0x01, opaque, 'k\xff', '\0'.repeat(8), { data, bytes: Buffer.byteLength(data) }, cas);
        const parser = new BinaryRequestParser(10_000);
        parser.push(Buffer.concat(writer.takeChunks().map(toBuffer)));
        expect(parser.next()).toMatchObject({
          command: 'set',
          opaque,
          cas,
          key: 'k\xff',
          data: Buffer.from(data),
        });
      },
    ),
    { seed: 1 },
  ));
