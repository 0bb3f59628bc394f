export const MIB = 1024 * 1024;

/** memcached's item limit, unless it was started with another. */
export const DEFAULT_MAX_ITEM_BYTES = MIB;
export const DEFAULT_PORT = 11211;

/** Flags are 32 bits wide. */
export const MAX_UINT32 = 0xffff_ffff;
/** Exptimes and lengths are read as signed 32-bit numbers. */
export const MAX_INT32 = 0x7fff_ffff;
/** Counters and cas tokens are 64 bits wide. */
export const MAX_UINT64 = 2n ** 64n - 1n;
