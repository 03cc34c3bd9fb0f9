const share = Number(process.env.SOAK_SHARE ?? 1);
if (!(share > 0 && share <= 1)) throw new Error('SOAK_SHARE must be a number above 0, and at most 1.');

/** A count, lowered by SOAK_SHARE for a quick try. */
export const shareOf = (count: number) => Math.ceil(count * share);
