import fc from 'fast-check';
import { DueEntries } from '../../src/state/due-entries.js';
import type { Entry } from '../../src/state/entry.js';

test('due entries leave in the order of a set, and cancelled ones take little room', () => {
  const label = fc.oneof(
    fc.nat(70),
    fc.nat(3).map((n) => 2 ** 40 + n),
  );
  const steps = fc.array(fc.tuple(fc.constantFrom('add', 'add', 'cancel', 'shift'), label), {
    size: 'large',
  });
  const property = fc.property(steps, (script) => {
    const [due, model, gone] = [new DueEntries(), new Set<number>(), new Set<number>()];
    const shift = () => {
      const [oldest] = model;
      model.delete(oldest!);
      expect(due.shift().label).toBe(oldest);
    };
    for (const [step, label] of script) {
      if (step === 'shift' && model.size > 0) shift();
      if (step === 'add' && !gone.has(label)) {
        due.add({ label } as Entry);
        model.add(label);
      }
      if (step === 'cancel') {
        due.cancel({ label } as Entry);
        model.delete(label);
        gone.add(label);
      }
      expect(due.length).toBeLessThanOrEqual(2 * model.size);
    }
    while (model.size > 0) shift();
    expect(due.length).toBe(0);
  });
  fc.assert(property, { seed: 1, numRuns: 60 });
});
