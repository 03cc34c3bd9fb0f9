// How much may be in flight from one sender to one receiver. One message may overshoot a byte window.

export const DEFAULT_WINDOW = 8192;
export const MAX_WINDOW = 65_536;
export const FULL_WINDOW_BYTES = 4 * 2 ** 20;

/** A binding starts narrow, so that thousands of stalled ones cost little. See `Widening`. */
export const NARROW_WINDOW = 1024;
export const NARROW_WINDOW_BYTES = 128 * 2 ** 10;

/** What a message counts for on top of its encoded size, wherever memory is bounded. */
export const MESSAGE_OVERHEAD = 64;
