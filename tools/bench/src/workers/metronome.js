import { now } from './instruments.js';

/** Calls `act` `count` times, once for each millisecond that passes. After a late timer it catches up. */
export function eachMillisecond(count, act) {
  const began = now();
  let done = 0;
  return new Promise((resolve) => {
    const timer = setInterval(() => {
      for (const due = Math.min(count, (now() - began) * 1000); done < due; done++) act();
      if (done < count) return;
      clearInterval(timer);
      resolve();
    }, 1);
  });
}
