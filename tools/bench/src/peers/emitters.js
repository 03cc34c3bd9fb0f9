// In-process contenders. Each takes the handlers of every topic, and gives `(topicNumber, value) => void`.
import { EventEmitter } from 'node:events';
import { strictRouter } from './strict-router.js';

/** `last` is the last segment. The parts are joined, not concatenated, so that the string is flat. */
const dotted = (topic, last = 'speed') => ['plant', `line${topic}`, last].join('.');
const path = (topic, last = 'speed') => ['', 'plant', `line${topic}`, last].join('/');

function attachAll(handlers, attach) {
  handlers.forEach((ofTopic, topic) => ofTopic.forEach((handler) => attach(topic, handler)));
}

/** An event name that is written in source code is interned, and so is a property key. */
const interned = (text) => Object.keys({ [text]: true })[0];

/** With `fresh`, each send builds its topic anew, as a caller does who puts a variable in it. */
function namer(nameOf, handlers, fresh) {
  const names = handlers.map((_, topic) => interned(nameOf(topic)));
  if (!fresh) return (topic) => names[topic];
  const stems = handlers.map((_, topic) => nameOf(topic, ''));
  return (topic) => `${stems[topic]}speed`;
}

function byName(emitter, handlers) {
  const names = handlers.map((_, topic) => interned(dotted(topic)));
  attachAll(handlers, (topic, handler) => emitter.on(names[topic], handler));
  return (topic, value) => emitter.emit(names[topic], value);
}

function bySender(handlers, last) {
  const router = strictRouter();
  attachAll(handlers, (topic, handler) => router.subscribe(path(topic, last), handler));
  const senders = handlers.map((_, topic) => router.attachSender(path(topic)));
  return (topic, value) => senders[topic].trySend(value);
}

export const exact = {
  chanmesh: (handlers) => bySender(handlers),
  'chanmesh-wildcard': (handlers) => bySender(handlers, '*'),
  'bare-loop': (handlers) => (topic, value) => {
    const ofTopic = handlers[topic];
    for (let i = 0; i < ofTopic.length; i++) ofTopic[i](value);
  },
  tseep: async (handlers) => byName(new (await import('tseep')).EventEmitter(), handlers),
  async 'tseep-per-topic'(handlers) {
    const tseep = await import('tseep');
    const emitters = handlers.map(() => new tseep.EventEmitter());
    attachAll(handlers, (topic, handler) => emitters[topic].on('value', handler));
    return (topic, value) => emitters[topic].emit('value', value);
  },
  'node-events': (handlers) => byName(new EventEmitter(), handlers),
  eventemitter3: async (handlers) => byName(new (await import('eventemitter3')).EventEmitter(), handlers),
  async rxjs(handlers) {
    const { Subject } = await import('rxjs');
    const subjects = handlers.map(() => new Subject());
    attachAll(handlers, (topic, handler) => subjects[topic].subscribe(handler));
    return (topic, value) => subjects[topic].next(value);
  },
};

export const wildcard = {
  chanmesh(handlers, fresh) {
    const router = strictRouter();
    attachAll(handlers, (topic, handler) => router.subscribe(path(topic, '*'), handler));
    const nameOf = namer(path, handlers, fresh);
    return (topic, value) => router.publish(nameOf(topic), value);
  },
  async eventemitter2(handlers, fresh) {
    const { default: EventEmitter2 } = await import('eventemitter2');
    const emitter = new EventEmitter2({ wildcard: true });
    attachAll(handlers, (topic, handler) => emitter.on(dotted(topic, '*'), handler));
    const nameOf = namer(dotted, handlers, fresh);
    return (topic, value) => emitter.emit(nameOf(topic), value);
  },
  async mqemitter(handlers, fresh) {
    const { default: mqemitter } = await import('mqemitter');
    const emitter = mqemitter({ separator: '.' });
    attachAll(handlers, (topic, handler) =>
      emitter.on(dotted(topic, '+'), (message, done) => {
        handler(message.payload);
        done();
      }),
    );
    const nameOf = namer(dotted, handlers, fresh);
    return (topic, payload) => emitter.emit({ topic: nameOf(topic), payload });
  },
};
