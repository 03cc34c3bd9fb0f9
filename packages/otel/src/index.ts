export { instrument, type InstrumentOptions, type Tracing } from './instrument.js';
export type { SpanPatterns } from './span-names.js';
