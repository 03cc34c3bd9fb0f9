// Stands in for your own sign-in and database.
import { ChanmeshError } from '@chanmesh/router';
import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { type Ban, isBanned, NAME, type Rules } from './contract.js';

const MOST_USERS = 200;

interface Saved {
  readonly users: { readonly name: string; readonly keyHash: string }[];
  bans: Ban[];
}

/** Names and bans, kept in a file. A name belongs to the first key that asks for it, and the first user moderates. */
export class Accounts {
  private readonly saved: Saved = { users: [], bans: [] };

  constructor(private readonly file: string) {
    if (existsSync(file)) this.saved = JSON.parse(readFileSync(file, 'utf8')) as Saved;
  }

  get rules(): Rules {
    return { moderator: this.saved.users[0]?.name, bans: this.saved.bans };
  }

  /** Gives the name that a token, `NAME:KEY`, proves. The page is shown the message of a `ChanmeshError`. */
  signIn(token = ''): string {
    const { users } = this.saved;
    const [name = '', key = ''] = token.split(':');
    const keyHash = createHash('sha256').update(key).digest('hex');
    const user = users.find((each) => each.name === name);
    if (!NAME.test(name) || !key) throw refusal('A name has up to 16 small letters and digits.');
    if (user && user.keyHash !== keyHash) throw refusal('That name is taken.');
    if (isBanned(this.rules, name, 'server')) throw refusal('You are banned from this server.');
    if (user) return name;
    if (users.length >= MOST_USERS) throw refusal(`This server has its ${MOST_USERS} users.`);
    users.push({ name, keyHash });
    this.save();
    return name;
  }

  setBan({ name, place }: Ban, banned: boolean): void {
    const { saved } = this;
    if (saved.users.findIndex((each) => each.name === name) < 1)
      throw new Error(`${name} is the moderator, or no user.`);
    saved.bans = saved.bans.filter((each) => each.name !== name || each.place !== place);
    if (banned) saved.bans.push({ name, place });
    this.save();
  }

  /** A crash leaves the old file or the new one, never half of one. */
  private save(): void {
    mkdirSync(dirname(this.file), { recursive: true });
    writeFileSync(`${this.file}.new`, JSON.stringify(this.saved));
    renameSync(`${this.file}.new`, this.file);
  }
}

function refusal(message: string): ChanmeshError {
  return new ChanmeshError('ERR_AUTH', message);
}
