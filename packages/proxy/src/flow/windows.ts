// How much may be in flight from one sender to one receiver. One message may overshoot a byte window.

export const DEFAULT_WINDOW = 8192;
export const MAX_WINDOW = 65_536;
export const FULL_WINDOW_BYTES = 4 * 2 ** 20;

/** A binding starts narrow, so that thousands of stalled ones cost little. See `Widening`. */
export const NARROW_WINDOW = 1024;
export const NARROW_WINDOW_BYTES = 128 * 2 ** 10;

/**
 * The windows of many senders can add up to more than a link may hold. Between these parts of its `bufferedBytes`,
 * the senders of a full receiver share that receiver's room instead.
 */
export const RATION_FROM = 1 / 4;
export const RATION_UNTIL = 1 / 8;

/** What a message counts for on top of its encoded size, wherever memory is bounded. */
export const MESSAGE_OVERHEAD = 64;
