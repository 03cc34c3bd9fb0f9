import { execFileSync } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';

/** The CPU time of all the threads of another process. Outside Linux it is only as fine as `ps` shows it. */
export function programCpuSeconds(pid) {
  if (process.platform !== 'linux') {
    const shown = execFileSync('ps', ['-o', 'time=', '-p', String(pid)], { encoding: 'utf8' });
    return shown.split(':').reduce((seconds, part) => 60 * seconds + Number(part), 0);
  }
  const nanoseconds = (thread) => parseInt(readFileSync(`/proc/${pid}/task/${thread}/schedstat`, 'utf8'));
  return readdirSync(`/proc/${pid}/task`).reduce((sum, thread) => sum + nanoseconds(thread), 0) / 1e9;
}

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
