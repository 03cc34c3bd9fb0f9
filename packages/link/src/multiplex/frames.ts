// The messages of a multiplexer. Each starts with a type and a stream; docs/internals/wire-payloads.md describes them.

export const OPEN = 0;
export const DATA = 1;
/** The sender will write no more. */
export const END = 2;
/** The sender has read so much, and the peer may send as much again. */
export const CREDIT = 3;
/** The sender will read no more. */
export const STOP = 4;
/** The stream is over in both directions. */
export const RESET = 5;
/** A RESET that answers an OPEN past a limit. */
export const REFUSE = 6;

/** How much each direction of a stream may have unread. */
export const WINDOW = 256 * 1024;
/** What a DATA frame takes from the window beyond its bytes, so that tiny frames cannot fill memory. */
export const FRAME_COST = 128;
export const LARGEST_DATA = 16 * 1024;
export const LONGEST_REASON = 1000;
