import { fork } from 'node:child_process';
import { join } from 'node:path';

const NODE_FLAGS = ['--expose-gc', '--max-old-space-size=3072'];
const EXIT_PATIENCE_MS = 3000;
const KEPT_OUTPUT = 2000;

const teams = new Set();
let interrupted = false;

/** The processes of one contender. If one of them dies, every request to any of them fails. */
export class Team {
  #label;
  #profiles;
  #sources = join(import.meta.dirname, '..');
  #members = new Map();
  #children = new WeakMap();
  #frozen = new WeakSet();
  #requests = new Map();
  #tickets = 0;
  #spawned = 0;
  #failure;

  /** `profiles` is a folder for CPU profiles, whose names start with `label`. */
  constructor(label, profiles) {
    this.#label = label;
    this.#profiles = profiles;
    teams.add(this);
  }

  /** Makes later processes run a copy of the `src` folder. */
  runFrom(sources) {
    this.#sources = sources;
  }

  /** Starts `workers/<worker>.js` in a process, and returns a function that calls its exports by name. */
  spawn(worker, role = worker, flags = []) {
    if (interrupted || this.#failure) throw this.#failure ?? new Error('Interrupted.');
    const child = fork(join(this.#sources, 'harness/child.js'), [worker], {
      execArgv: [...NODE_FLAGS, ...flags, ...this.#profileFlags(role)],
      stdio: ['ignore', 'inherit', 'pipe', 'ipc'],
      serialization: 'advanced',
    });
    let output = '';
    child.stderr.on('data', (text) => (output = (output + text).slice(-KEPT_OUTPUT)));
    const exited = new Promise((resolve) => child.once('exit', resolve).once('error', resolve));
    this.#members.set(child, exited);
    child.on('error', (error) => this.#fail(error));
    child.on('close', (code, signal) => {
      if (this.#members.has(child))
        this.#fail(new Error(`The ${role} ended (${signal ?? code}).\n${output}`));
    });
    child.on('message', ({ ticket, value }) => {
      this.#requests.get(ticket)?.resolve(value);
      this.#requests.delete(ticket);
    });
    const member = (method, ...args) =>
      new Promise((resolve, reject) => {
        if (this.#failure) return reject(this.#failure);
        const ticket = this.#tickets++;
        this.#requests.set(ticket, { resolve, reject, task: `${method} in the ${role}` });
        child.send({ ticket, method, args }, () => {});
      });
    this.#children.set(member, child);
    return member;
  }

  /** Suspends the process of a function that `spawn` gave, until the team stops. */
  freeze(member) {
    const child = this.#children.get(member);
    this.#frozen.add(child);
    child.kill('SIGSTOP');
  }

  /** Runs `work`, and fails the team if that takes longer than `seconds`. */
  async within(seconds, work) {
    const overrun = () => {
      const tasks = [...this.#requests.values()].map(({ task }) => task).join(' and ');
      this.#fail(new Error(`Past the time limit of ${seconds} s${tasks && `, waiting for ${tasks}`}.`));
    };
    const timer = setTimeout(overrun, seconds * 1000);
    try {
      return await work();
    } finally {
      clearTimeout(timer);
    }
  }

  /** Ends every process. The team may then start new ones. */
  async stop() {
    const members = [...this.#members];
    this.#members.clear();
    await Promise.all(
      members.map(async ([child, exited]) => {
        if (this.#frozen.has(child)) child.kill('SIGKILL');
        else if (child.connected) child.disconnect();
        const patience = this.#profiles ? 10 * EXIT_PATIENCE_MS : EXIT_PATIENCE_MS;
        const timer = setTimeout(() => child.kill('SIGKILL'), patience);
        await exited;
        clearTimeout(timer);
      }),
    );
  }

  #fail(error) {
    this.#failure ??= error;
    for (const { reject } of this.#requests.values()) reject(this.#failure);
    this.#requests.clear();
  }

  #profileFlags(role) {
    if (!this.#profiles) return [];
    const name = `${this.#label}.${role}.${this.#spawned++}.cpuprofile`;
    return ['--cpu-prof', `--cpu-prof-dir=${this.#profiles}`, `--cpu-prof-name=${name}`];
  }
}

export async function stopAllTeams() {
  interrupted = true;
  await Promise.all([...teams].map((team) => team.stop()));
}
