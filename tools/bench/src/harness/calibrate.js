const FIRST_COUNT = 64;
const LARGEST_STEP = 8;
const QUICK_SHARE = 0.15;
/** A warm-up ends when so many runs in a row have not beaten the best by this factor, within these seconds. */
const STEADY_RUNS = 3;
const GAIN = 1.1;
const WARM_UP = { least: 1, most: 4 };

/**
 * Warms a contender up until it gets no faster, and finds the count of operations that takes about `seconds`.
 * `run(count)` gives `{ seconds, ...others }`. The resulting round gives `{ rate, ...others }`, where `rate`
 * is operations per second times `scale`.
 */
export async function calibrate(run, { seconds, quick, scale = 1 }) {
  const wanted = quick ? seconds * QUICK_SHARE : seconds;
  const { least, most } = quick ? { least: 0, most: 4 * wanted } : WARM_UP;
  let count = FIRST_COUNT;
  // Going by the best rate so far keeps a cold start or a hiccup from leaving the rounds too short.
  let bestRate = 0;
  const runOnce = async () => {
    const { seconds: taken, ...others } = await run(count);
    const rate = count / taken;
    const gained = rate > GAIN * bestRate;
    bestRate = Math.max(bestRate, rate);
    count = Math.max(FIRST_COUNT, Math.min(Math.ceil(bestRate * wanted), LARGEST_STEP * count));
    return { taken, gained, figures: { rate: scale * rate, ...others } };
  };
  for (let steady = 0, spent = 0; spent < least || (steady < STEADY_RUNS && spent < most);) {
    const { taken, gained } = await runOnce();
    steady = gained ? 0 : steady + 1;
    spent += taken;
  }
  return async () => (await runOnce()).figures;
}
