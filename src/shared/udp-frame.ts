// Every datagram opens with four big-endian 16-bit numbers: request ID, sequence number,
// the message's number of datagrams, and a reserved zero.

const UDP_HEADER_BYTES = 8;
export const UDP_PAYLOAD_BYTES = 1400 - UDP_HEADER_BYTES;
export const MAX_REQUEST_ID = 0xffff;

export interface Frame {
  readonly requestId: number;
  readonly sequence: number;
  readonly total: number;
  readonly payload: Buffer;
}

export function encodeFrame({ requestId, sequence, total, payload }: Frame): Buffer {
  const datagram = Buffer.allocUnsafe(UDP_HEADER_BYTES + payload.length);
  datagram.writeUInt16BE(requestId, 0);
  datagram.writeUInt16BE(sequence, 2);
  datagram.writeUInt16BE(total, 4);
  datagram.writeUInt16BE(0, 6);
  datagram.set(payload, UDP_HEADER_BYTES);
  return datagram;
}

/** The frame in a datagram, or `undefined` if it is too short to hold one. */
export function decodeFrame(datagram: Buffer): Frame | undefined {
  if (datagram.length < UDP_HEADER_BYTES) return undefined;
  return {
    requestId: datagram.readUInt16BE(0),
    sequence: datagram.readUInt16BE(2),
    total: datagram.readUInt16BE(4),
    payload: datagram.subarray(UDP_HEADER_BYTES),
  };
}

/** Cuts a message into datagrams. An empty message is one datagram with a total of 0, as in memcached. */
export function encodeMessage(requestId: number, message: Buffer): Buffer[] {
  const total = Math.ceil(message.length / UDP_PAYLOAD_BYTES);
  const datagrams: Buffer[] = [];
  for (let sequence = 0; sequence < Math.max(total, 1); sequence++) {
    const payload = message.subarray(sequence * UDP_PAYLOAD_BYTES, (sequence + 1) * UDP_PAYLOAD_BYTES);
    datagrams.push(encodeFrame({ requestId, sequence, total, payload }));
  }
  return datagrams;
}
