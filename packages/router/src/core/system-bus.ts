import type { Sink } from './sink.js';
import type { Source } from './source.js';
import { messageOf } from '../errors.js';
import type { Id } from '../ids/id.js';
import { printFault } from '../system/print.js';
import { type Fault, type SystemIds, systemIds } from '../system/system-ids.js';

/** Events that may queue while a handler of the same system id runs. */
const MAX_NESTED = 1_000_000;

interface SystemHost {
  createSource(id: Id, role: 'publisher'): Source;
  attachSource(source: Source): void;
  printFault(error: Error): void;
}

/** One router's senders on the system ids, and the index of the receivers on them. */
export class SystemBus {
  faults = 0;
  /** The router's own senders, made when first needed. */
  private readonly own = new Map<unknown, Source>();
  private readonly sources = new Set<Source>();
  private readonly sinks = new Set<Sink>();

  constructor(private readonly host: SystemHost) {}

  /** Links must know of these two before there is anything to say on them. */
  prepareSharing(): void {
    this.sourceFor(systemIds.log);
    this.sourceFor(systemIds.fault);
  }

  owns(source: Source): boolean {
    return this.own.get(source.id.value) === source;
  }

  isHeard(name: keyof SystemIds): boolean {
    const audience = this.own.get(name)?.audience;
    return audience !== undefined && (audience.size > 0 || audience.searching);
  }

  emit(name: keyof SystemIds, value: unknown): void {
    const source = this.own.get(name);
    if (name === 'fault') this.faults++;
    let sent = false;
    try {
      if (source && !source.closed && source.queued < MAX_NESTED && this.isHeard(name)) {
        sent = source.audience.size > 0;
        if (!source.trySend(value)) source.submit({ value, patient: false });
      }
    } catch (error) {
      // Raising a fault about a fault that a link cannot carry could go on for ever.
      sent = false;
      this.host.printFault(new Error(`A record on sys.${name} could not be sent: ${messageOf(error)}`));
    }
    if (name === 'fault' && !sent) printFault(value as Fault);
  }

  publish(id: Id, value: unknown): boolean {
    this.emit(id.value as keyof SystemIds, value);
    return true;
  }

  addSource(source: Source): void {
    this.sources.add(source);
  }

  deleteSource(source: Source): void {
    this.sources.delete(source);
  }

  addSink(sink: Sink): void {
    this.sourceFor(sink.id);
    this.sinks.add(sink);
  }

  deleteSink(sink: Sink): void {
    this.sinks.delete(sink);
  }

  sourcesOn(id: Id): Source[] {
    return [...this.sources].filter((source) => source.id.value === id.value);
  }

  sinksOn(id: Id): Sink[] {
    return [...this.sinks].filter((sink) => sink.id.value === id.value);
  }

  private sourceFor({ value: name }: Id): void {
    if (this.own.has(name)) return;
    const source = this.host.createSource(systemIds[name as keyof SystemIds], 'publisher');
    this.own.set(name, source);
    this.host.attachSource(source);
  }
}
