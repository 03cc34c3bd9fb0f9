import { type Build, current, load, releases } from './support/releases.js';

describe.each(releases)('$commit', (release) => {
  const released = load(release);

  test.each<[string, Build, Build]>([
    ['serves', released, current],
    ['calls', current, released],
  ])("%s, and a handler's error with fields of its own still arrives", async (_, serving, calling) => {
    const [server, caller] = [new serving.router.Router(), new calling.router.Router()];
    const error = Object.assign(new RangeError('no'), { code: 'E_AGE', status: 422, details: [{ age: -1 }] });
    serving.rpc.serve(server, '/f', () => Promise.reject(error));
    await calling.node.dial(caller, (await serving.node.listen(server, 'tcp://127.0.0.1:0')).url);
    const thrown: unknown = await calling.rpc.call(caller, '/f').catch((reason: unknown) => reason);
    await caller.close();
    await server.close();
    expect(thrown).toMatchObject({ name: 'RangeError', message: 'no', code: 'E_AGE', remote: true });
    if (release.protocol >= 2) expect(thrown).toMatchObject({ status: 422, details: [{ age: -1 }] });
  });
});
