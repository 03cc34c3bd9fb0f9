// How much may be in flight from one sender to one receiver. One message may overshoot a byte window.

/** What a receiver tells its sender. The first three are message numbers. */
export interface Credit {
  /** The next message that the receiver's router lacks, and the next that the receiver has not taken. */
  readonly received: number;
  readonly consumed: number;
  /** Messages before this may be sent, while those from `consumed` on hold less than `bytes`. */
  readonly limit: number;
  readonly bytes: number;
}

export const DEFAULT_WINDOW = 8192;
export const MAX_WINDOW = 65_536;
export const FULL_WINDOW_BYTES = 4 * 2 ** 20;

/** A binding starts narrow, so that thousands of stalled ones cost little. See `WideWindows`. */
export const NARROW_WINDOW = 1024;
export const NARROW_WINDOW_BYTES = 128 * 2 ** 10;

/**
 * The windows of many senders can add up to more than a link may hold. Between these parts of its `bufferedBytes`,
 * the senders of a full receiver share that receiver's room instead.
 */
export const RATION_FROM = 1 / 4;
export const RATION_UNTIL = 1 / 8;
