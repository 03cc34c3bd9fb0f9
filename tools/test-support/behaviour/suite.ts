// What a channel does must not depend on what lies between its ends, so every route runs the same tests.
import { bus } from './bus.js';
import { churn } from './churn.js';
import { dispatch } from './dispatch.js';
import { flow } from './flow.js';
import { harness, type Route } from './harness.js';
import { ids } from './ids.js';
import { lifetime } from './lifetime.js';

export function describeRoutes(routes: Route[]) {
  describe.each(routes)('$name', (route) => {
    const open = harness(route);
    for (const [topic, define] of Object.entries({ flow, lifetime, bus, dispatch, ids, churn }))
      describe(topic, () => define(open));
  });
}
