import { liveBytes } from './instruments.js';

/** What `routers` have sent, and the growth of this process's live memory since `baseline`. */
export async function costsOf(routers, baseline) {
  const stats = routers.map((router) => router.stats());
  const total = (counter) => stats.reduce((sum, counters) => sum + counters[counter], 0);
  return { control: total('controlSent'), bytes: total('bytesSent'), memory: (await liveBytes()) - baseline };
}
