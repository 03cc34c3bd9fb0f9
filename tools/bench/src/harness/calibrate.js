const FIRST_COUNT = 64;
const LARGEST_STEP = 8;
const WARM_UP_ROUNDS = 2;
const QUICK_SHARE = 0.15;

/**
 * Warms a contender up while it finds the count of operations that takes about `seconds`.
 * `run(count)` gives `{ seconds, ...others }`. The resulting round gives `{ rate, ...others }`, where `rate`
 * is operations per second times `scale`.
 */
export async function calibrate(run, { seconds, quick, scale = 1 }) {
  const wanted = quick ? seconds * QUICK_SHARE : seconds;
  let count = FIRST_COUNT;
  // Going by the best rate so far keeps a cold start or a hiccup from leaving the rounds too short.
  let bestRate = 0;
  for (let steady = 0; steady < WARM_UP_ROUNDS;) {
    bestRate = Math.max(bestRate, count / (await run(count)).seconds);
    const fitting = Math.ceil(bestRate * wanted);
    steady = fitting < 1.5 * count ? steady + 1 : 0;
    count = Math.max(FIRST_COUNT, Math.min(fitting, LARGEST_STEP * count));
  }
  return async () => {
    const { seconds: taken, ...others } = await run(count);
    return { rate: (scale * count) / taken, ...others };
  };
}
