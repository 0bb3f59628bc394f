import { BinaryReplyParser } from '../../src/shared/binary/reply-parser.js';
import { ReplyParser } from '../../src/shared/text/reply-parser.js';
import { GRAMMAR_1_6 } from '../../src/shared/text/request-grammar.js';
import { RequestParser } from '../../src/shared/text/request-parser.js';

export function parseRequests(chunks, grammar = GRAMMAR_1_6, maxDataBytes = 2 ** 20) {
  const parser = new RequestParser(grammar, maxDataBytes);
  const requests = [];
  for (const chunk of chunks) {
    parser.push(chunk);
    for (let request; (request = parser.next());) {
      requests.push(request);
      if (request.kind === 'fatal') return requests;
    }
  }
  return requests;
}

/** Lines as strings and values as objects. Each chunk is overwritten after use, as the socket's buffer is. */
export function parseReplies(chunks, replies = []) {
  const parser = new ReplyParser(
    {
      onLine: (line) => replies.push(line),
      onValue: (value) =>
        replies.push({ key: value.key, flags: value.flags, cas: value.cas, data: value.keep() }),
    },
    2 ** 24,
  );
  for (const chunk of chunks) {
    const borrowed = Buffer.concat([chunk, Buffer.from('\r\nEND\r\n')]);
    parser.feed(borrowed, chunk.length);
    borrowed.fill('x');
  }
  return replies;
}

/** Each chunk is overwritten after it is fed, as a socket's buffer is. */
export function parsePackets(chunks, packets = []) {
  const onPacket = (packet) => {
    const { opcode, opaque, status, key, extrasBytes, cas } = packet;
    packets.push({ opcode, opaque, status, key, extrasBytes, cas, value: packet.keep() });
  };
  const parser = new BinaryReplyParser({ onPacket }, 10_000);
  for (const chunk of chunks) {
    const borrowed = Buffer.concat([chunk, Buffer.alloc(30, 0x81)]);
    parser.feed(borrowed, chunk.length);
    borrowed.fill(0);
  }
  return packets;
}
