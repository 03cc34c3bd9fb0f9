import { delimiter } from 'node:path';

/** Debian installs nats-server in a folder that is not on an ordinary user's path. */
export const natsServerEnvironment = {
  ...process.env,
  PATH: [process.env.PATH, '/usr/sbin'].join(delimiter),
};
