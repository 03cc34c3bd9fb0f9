/** Far longer than a call takes on a busy machine, and far shorter than `PATIENT` allows. */
const LIMIT = 20_000;

/** Enough for a test to set up, and then to name the calls that wait. */
export const WAITING_TEST = 3 * LIMIT;

/** Runs calls side by side, and names those that fail or go on waiting. A test's time-out would not say which. */
export async function unfinished(calls: Record<string, () => Promise<unknown>>) {
  let timer: NodeJS.Timeout | undefined;
  const over = new Promise<string>((resolve) => (timer = setTimeout(resolve, LIMIT, 'still waits')));
  const problems = await Promise.all(
    Object.entries(calls).map(async ([name, call]) => {
      const problem = await Promise.race([call().then(() => undefined, String), over]);
      return problem === undefined ? [] : [`${name}: ${problem}`];
    }),
  );
  clearTimeout(timer);
  return problems.flat();
}
