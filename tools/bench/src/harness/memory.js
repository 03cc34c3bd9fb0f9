import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';

/** The largest resident size that a process has had, in MiB. Outside Linux it is the present size. */
export function peakMebibytes(pid) {
  const kibibytes =
    process.platform === 'linux'
      ? /^VmHWM:\s*(\d+)/m.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))[1]
      : execFileSync('ps', ['-o', 'rss=', '-p', String(pid)], { encoding: 'utf8' });
  return Number(kibibytes) / 1024;
}
