// The binary protocol. A packet is a 24-byte header, then extras, key and value:
//
//   magic, opcode, key length (2), extras length, data type, status (2), body length (4), opaque (4), cas (8)

import { NO_BYTES } from '../ascii.js';
import type { ByteWriter } from '../byte-writer.js';

export const HEADER_BYTES = 24;
export const REQUEST_MAGIC = 0x80;
export const RESPONSE_MAGIC = 0x81;

export const Status = {
  ok: 0x00,
  notFound: 0x01,
  exists: 0x02,
  tooLarge: 0x03,
  invalid: 0x04,
  notStored: 0x05,
  nonNumeric: 0x06,
  authError: 0x20,
  unknownCommand: 0x81,
  noMemory: 0x82,
  internalError: 0x84,
} as const;
export type Status = (typeof Status)[keyof typeof Status];

export const STATUS_TEXTS: Readonly<Record<Status, string>> = {
  [Status.ok]: '',
  [Status.notFound]: 'Not found',
  [Status.exists]: 'Data exists for key.',
  [Status.tooLarge]: 'Too large.',
  [Status.invalid]: 'Invalid arguments',
  [Status.notStored]: 'Not stored.',
  [Status.nonNumeric]: 'Non-numeric server-side value for incr or decr',
  [Status.authError]: 'Auth failure.',
  [Status.unknownCommand]: 'Unknown command',
  [Status.noMemory]: 'Out of memory allocating item',
  [Status.internalError]: 'Internal error',
};

/** Named as the text protocol names the same operation, where it has it. */
export type BinaryCommand =
  | 'get'
  | 'gat'
  | 'touch'
  | 'set'
  | 'add'
  | 'replace'
  | 'append'
  | 'prepend'
  | 'delete'
  | 'incr'
  | 'decr'
  | 'flush_all'
  | 'stats'
  | 'version'
  | 'noop'
  | 'quit'
  | 'sasl_list'
  | 'sasl_auth'
  | 'sasl_step';

export interface Operation {
  readonly command: BinaryCommand;
  /** Success is not answered; for reads, a miss is not. */
  readonly isQuiet: boolean;
  readonly returnsKey: boolean;
  /** The lengths that its extras may have. */
  readonly extras: readonly number[];
  readonly key: 'required' | 'optional' | 'none';
  readonly hasValue: boolean;
}

type Row = [
  command: BinaryCommand,
  opcode: number,
  quietOpcode: number | null,
  extras: number[],
  key: Operation['key'],
  also?: 'value' | 'returns key',
];

const ROWS: readonly Row[] = [
  ['get', 0x00, 0x09, [0], 'required'],
  ['get', 0x0c, 0x0d, [0], 'required', 'returns key'],
  ['gat', 0x1d, 0x1e, [4], 'required'],
  ['gat', 0x23, 0x24, [4], 'required', 'returns key'],
  ['touch', 0x1c, null, [4], 'required'],
  ['set', 0x01, 0x11, [8], 'required', 'value'],
  ['add', 0x02, 0x12, [8], 'required', 'value'],
  ['replace', 0x03, 0x13, [8], 'required', 'value'],
  ['append', 0x0e, 0x19, [0], 'required', 'value'],
  ['prepend', 0x0f, 0x1a, [0], 'required', 'value'],
  ['delete', 0x04, 0x14, [0], 'required'],
  ['incr', 0x05, 0x15, [20], 'required'],
  ['decr', 0x06, 0x16, [20], 'required'],
  ['flush_all', 0x08, 0x18, [0, 4], 'none'],
  ['quit', 0x07, 0x17, [0], 'none'],
  ['noop', 0x0a, null, [0], 'none'],
  ['version', 0x0b, null, [0], 'none'],
  ['stats', 0x10, null, [0], 'optional'],
  ['sasl_list', 0x20, null, [0], 'none'],
  ['sasl_auth', 0x21, null, [0], 'required', 'value'],
  ['sasl_step', 0x22, null, [0], 'required', 'value'],
];

export const OPERATIONS: ReadonlyMap<number, Operation> = new Map(
  ROWS.flatMap(([command, opcode, quietOpcode, extras, key, also]) => {
    const operation = {
      command,
      extras,
      key,
      hasValue: also === 'value',
      returnsKey: also === 'returns key',
    };
    return (quietOpcode === null ? [opcode] : [opcode, quietOpcode]).map(
      (code) => [code, { ...operation, isQuiet: code !== opcode }] as const,
    );
  }),
);

/** Each command's ordinary opcode, and its quiet one. */
export const opcodeOf = Object.fromEntries(
  ROWS.filter((row) => row[5] !== 'returns key').map(([command, opcode, quiet]) => [
    command,
    [opcode, quiet ?? undefined],
  ]),
) as unknown as Readonly<Record<BinaryCommand, readonly [number, number | undefined]>>;

export interface Response {
  readonly status?: Status;
  readonly extras?: Buffer;
  readonly key?: string;
  /** The length of the value, which the caller writes next. */
  readonly bytes?: number;
  readonly cas?: number | bigint;
}

/** Writes a response up to its value. */
export function writeResponse(
  out: ByteWriter,
  { opcode, opaque }: { opcode: number; opaque: number },
  response: Response,
): void {
  const { status = Status.ok, extras = NO_BYTES, key = '', bytes = 0, cas = 0 } = response;
  const start = Buffer.allocUnsafe(HEADER_BYTES + extras.length);
  start[0] = RESPONSE_MAGIC;
  start[1] = opcode;
  start.writeUInt16BE(key.length, 2);
  start[4] = extras.length;
  start[5] = 0;
  start.writeUInt16BE(status, 6);
  start.writeUInt32BE(extras.length + key.length + bytes, 8);
  start.writeUInt32BE(opaque, 12);
  start.writeBigUInt64BE(BigInt(cas), 16);
  start.set(extras, HEADER_BYTES);
  out.copy(start);
  out.text(key);
}
