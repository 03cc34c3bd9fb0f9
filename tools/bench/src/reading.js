/** The five-field object of every row. */
export function reading(seq) {
  return { seq, sensor: 'boiler-7', value: 20.5 + (seq % 64), unit: 'C', ok: true };
}
