export const CR = 0x0d;
export const LF = 0x0a;
export const SPACE = 0x20;
export const ZERO = 0x30;

export const NO_BYTES: Buffer = Buffer.alloc(0);
