import { ChanmeshError, messageOf } from '@chanmesh/router/base';

export interface PayloadLimits {
  /** The most bytes in one encoded message. */
  readonly messageSize: number;
  /** The most containers inside one another: `1` has a nesting of 0, and `[[1]]` of 2. */
  readonly nesting: number;
}

/** Holds whatever `nesting` says, so that no value can exhaust the stack. */
export const MAX_NESTING = 512;

/** The limits of a codec used on its own. */
export const WIDEST_LIMITS: PayloadLimits = { messageSize: 2 ** 30, nesting: MAX_NESTING };

/** Counts the decoded items that take far more memory than wire: byte strings and tagged values. */
export class ItemBudget {
  private left: number;

  private constructor(items: number) {
    this.left = items;
  }

  static forMessage(size: number): ItemBudget {
    return new ItemBudget(2 ** 17 + (size >>> 3));
  }

  /** Enough for any message that follows up to 128 KiB of others. */
  static forPack(size: number): ItemBudget {
    return new ItemBudget(2 ** 18 + (size >>> 3));
  }

  get remaining(): number {
    return this.left;
  }

  spend(items: number): void {
    if (items > this.left) {
      throw new ChanmeshError(
        'ERR_LIMIT',
        'The message holds too many tiny byte arrays, dates or collections for its size. Split it up.',
      );
    }
    this.left -= items;
  }
}

export function tooLarge(limit: number): ChanmeshError {
  return new ChanmeshError(
    'ERR_TOO_LARGE',
    `The message is larger than ${limit} bytes. Split it up, or raise limits.messageSize at both ends.`,
  );
}

export function tooDeep(limit: number): ChanmeshError {
  const advice = limit < MAX_NESTING ? ', or raise limits.nesting at both ends' : '';
  return new ChanmeshError(
    'ERR_LIMIT',
    `The message is nested more than ${limit} deep. Flatten it${advice}.`,
  );
}

export function undecodable(why: string, cause?: unknown): ChanmeshError {
  return new ChanmeshError('ERR_DECODE', `The message cannot be decoded: ${why}.`, { cause });
}

export function unencodable(why: string, cause?: unknown): ChanmeshError {
  return new ChanmeshError('ERR_ENCODE', `The message cannot be encoded: ${why}.`, { cause });
}

/** Gives a code to whatever a getter, a parser or a user's codec threw. */
export function coded(thrown: unknown, wrap: typeof undecodable): ChanmeshError {
  const known = ['ERR_ENCODE', 'ERR_DECODE', 'ERR_TOO_LARGE', 'ERR_LIMIT'];
  if (thrown instanceof ChanmeshError && known.includes(thrown.code)) return thrown;
  return wrap(messageOf(thrown), thrown);
}
