import { ChanmeshError, randomName } from '@chanmesh/router/base';
import type { RouterPort } from '@chanmesh/router/extension';
import type { NoteWriter } from '../note-writer.js';
import { isSerial, malformed, type Manifest } from '../wire/envelope.js';
import { END, ITEM, STOP } from '../wire/notes.js';
import { SendEndForwarder } from './forwarder.js';
import { ChannelReader } from './channel-reader.js';
import { ChannelWriter, type SendEnd } from './channel-writer.js';
import { Pump, releaseWithin } from './pump.js';
import { MAX_CHANNEL_DEPTH, MAX_CHANNELS, MAX_CREDIT } from './settings.js';
import { revokeAll, type Scope, LineChannel } from './line-channel.js';
import { channelKind, substitute } from './substitute.js';

const MAX_MARK_LENGTH = 64;

/** The live channels of one end of a line. The caller numbers its own with odd numbers, the server with even. */
export class ChannelTable {
  private readonly own = new Map<number, LineChannel>();
  private readonly foreign = new Map<number, LineChannel>();

  constructor(
    readonly notes: NoteWriter,
    private readonly port: RouterPort,
    private nextNumber: number,
  ) {}

  /** Opens the channels in `envelope[at]`, puts placeholders there, and appends the manifest. */
  pack(envelope: unknown[], at: number, scope: Scope, depth: number): LineChannel[] | undefined {
    const value = envelope[at];
    if (typeof value !== 'object' || value === null) return undefined;
    let found: Map<object, number> | undefined;
    let mark = '';
    const packed = substitute(value, this.notes.crossesLink, (candidate) => {
      if (channelKind(candidate) === undefined) return undefined;
      // A fresh random mark cannot occur in the data, whoever wrote that.
      mark ||= `${randomName(this.port.clock)}:`;
      found ??= new Map();
      if (!found.has(candidate as object)) found.set(candidate as object, this.nextNumber + 2 * found.size);
      return mark + found.get(candidate as object)!;
    });
    if (!found) return undefined;
    const excess = pastLimits(this.own.size + found.size, depth);
    if (excess) {
      releaseWithin(this.port, [...found.keys()]);
      throw excess;
    }
    this.nextNumber += 2 * found.size;

    const manifest: Manifest = [mark];
    envelope[at] = packed;
    envelope.push(manifest);
    const { buffer, unreadTimeout } = scope.settings;
    return [...found].map(([source, number]) => {
      const credit = channelKind(source) === 'sendEnd' ? buffer : 0;
      const channel = this.add(this.own, number, credit, scope, depth);
      if (credit > 0) channel.readBy(new SendEndForwarder(source as SendEnd, channel, this.port, buffer));
      else channel.writtenBy(new Pump(source as AsyncIterable<unknown>, channel, this.port, unreadTimeout));
      manifest.push([number, credit]);
      return channel;
    });
  }

  /** Puts live channels in the place of the placeholders. Throws if the manifest breaks a rule or a limit. */
  unpack(
    value: unknown,
    manifest: unknown,
    scope: Scope,
    depth: number,
  ): { value: unknown; channels?: LineChannel[] } {
    if (manifest === undefined) return { value };
    const [mark, ...entries] = this.checkManifest(manifest);
    const excess = pastLimits(this.foreign.size + entries.length, depth);
    if (excess) throw excess;
    const ends = new Map<unknown, unknown>();
    const channels = entries.map(([number, credit]) => {
      const channel = this.add(this.foreign, number, credit, scope, depth);
      const end =
        credit > 0
          ? channel.writtenBy(new ChannelWriter(channel, credit)).sendEnd
          : channel.readBy(new ChannelReader(channel, scope.settings.buffer)).iterator;
      ends.set(mark + number, end);
      return channel;
    });
    return { value: substitute(value, false, (candidate) => ends.get(candidate)), channels };
  }

  /** Turns down the channels of a value that came too late to be wanted. */
  refuse(manifest: unknown): void {
    if (manifest === undefined) return;
    const [, ...entries] = this.checkManifest(manifest);
    const failure = { error: unwanted() };
    for (const [number, credit] of entries) this.notes.tell(credit > 0 ? END : STOP, number, failure);
  }

  discard(channels: readonly LineChannel[]): void {
    revokeAll(channels, unwanted());
  }

  /** Notes for a channel that is over here crossed its end on the way, and are no offence. */
  receive(note: readonly unknown[], number: number): void {
    const channel = this.own.get(number) ?? this.foreign.get(number);
    if (channel) channel.receive(note);
    else if (note[0] === ITEM) this.refuse(note[3]);
  }

  remove({ number }: LineChannel): void {
    if (!this.own.delete(number)) this.foreign.delete(number);
  }

  cutAll(error: unknown): void {
    for (const channel of [...this.own.values(), ...this.foreign.values()]) channel.cut({ error });
  }

  private add(
    side: Map<number, LineChannel>,
    number: number,
    credit: number,
    scope: Scope,
    depth: number,
  ): LineChannel {
    const channel = new LineChannel(this, number, scope, depth, credit > 0, credit);
    channel.limitIdleTime(this.port.clock);
    side.set(number, channel);
    scope.channelOpened(channel);
    return channel;
  }

  private checkManifest(manifest: unknown): Manifest {
    if (!Array.isArray(manifest) || manifest.length > MAX_CHANNELS + 1) throw malformed('a list of channels');
    const [mark, ...entries] = manifest as unknown[];
    let previous = 0;
    const isChannel = (entry: unknown): boolean => {
      const [number, credit] = Array.isArray(entry) ? (entry as unknown[]) : [];
      if (!isSerial(number) || number <= previous || number % 2 === this.nextNumber % 2) return false;
      previous = number;
      return !this.foreign.has(number) && (credit === 0 || (isSerial(credit) && credit <= MAX_CREDIT));
    };
    if (typeof mark !== 'string' || mark.length > MAX_MARK_LENGTH || !entries.every(isChannel)) {
      throw malformed('a list of channels');
    }
    return manifest as Manifest;
  }
}

function pastLimits(live: number, depth: number): ChanmeshError | undefined {
  if (live > MAX_CHANNELS) {
    const message = `More than ${MAX_CHANNELS} channels would be open between one caller and one server. Finish or close some first.`;
    return new ChanmeshError('ERR_LIMIT', message);
  }
  if (depth > MAX_CHANNEL_DEPTH) {
    const message = `Channels are nested more than ${MAX_CHANNEL_DEPTH} deep. Flatten them.`;
    return new ChanmeshError('ERR_LIMIT', message);
  }
  return undefined;
}

function unwanted(): ChanmeshError {
  return new ChanmeshError('ERR_CLOSED', 'The value that held this channel was not wanted any more.');
}
