const AT_ONCE = 25;

/** Calls `start(n)` for `count` clients, a few at a time, and gives the results. */
export async function startInGroups(count, start) {
  const started = [];
  for (let first = 0; first < count; first += AT_ONCE) {
    const group = Array.from({ length: Math.min(AT_ONCE, count - first) }, (_, n) => start(first + n));
    started.push(...(await Promise.all(group)));
  }
  return started;
}
