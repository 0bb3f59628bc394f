/** The bytes are not what the protocol allows. */
export class FramingError extends Error {}
