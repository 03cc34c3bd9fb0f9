/** With THOROUGH=1 the tests run more seeds, and cases that differ little from others. */
export const thorough = Boolean(process.env.THOROUGH);
