/** Gives a function that tells how many seconds of CPU time `members` have used together since it was last called. */
export async function cpuMeter(members) {
  const read = async () => {
    const each = await Promise.all(members.map((member) => member('cpuSeconds')));
    return each.reduce((sum, seconds) => sum + seconds, 0);
  };
  let total = await read();
  return async () => {
    const before = total;
    total = await read();
    return total - before;
  };
}
