// The settings that the deploying guide gives for nginx keep HTTP links whole while a hub comes back.
import { dial, listen } from '@chanmesh/node';
import { describeWithNginx, startNginxAsInGuide } from '../../../../tools/test-support/nginx.js';
import { FLAWLESS, flawsIn, inbox, upTo } from '../../../../tools/test-support/isolation/inbox.js';
import { inScene } from '../../../../tools/test-support/isolation/scene.js';

const HTTP = 'http://127.0.0.1:0/mesh';
const portOf = ({ url }: { url: string }) => Number(new URL(url).port);

describeWithNginx("behind nginx with the deploying guide's settings", () => {
  test(
    'clients that dialled http:// while one hub was down miss nothing when it returns',
    inScene(async (scene) => {
      const [steady, returning, publisher] = [
        scene.router('steady'),
        scene.router('returning'),
        scene.router('publisher'),
      ];
      const [up, down] = [await listen(steady, HTTP), await listen(scene.router('before'), HTTP)];
      const nginx = await startNginxAsInGuide([portOf(up), portOf(down)]);
      scene.atEnd(() => nginx.kill());
      await down.close();
      await dial(publisher, up.urls);
      // Each is hashed to the hub that is down by an even chance.
      const clients = upTo(12).map((n) => scene.router(`client ${n}`));
      const inboxes = clients.map((client) => inbox<number>(client, '/news'));
      for (const client of clients) await dial(client, `http://${nginx.host}/mesh`);

      let sent = 0;
      /** Publishes until every client has had a new message, which takes each of them a new request. */
      const flow = async () => {
        const goal = sent;
        while (!inboxes.every(({ values }) => values.at(-1)! >= goal)) {
          publisher.publish('/news', sent++);
          await scene.pause(5);
        }
      };
      await flow();
      await dial(returning, up.urls);
      await listen(returning, down.url);
      for (let requests = 0; requests < 10; requests++) await flow();

      await Promise.all(inboxes.map((got) => got.has(sent - 1)));
      expect(inboxes.map(({ values }) => flawsIn(values, sent))).toEqual(clients.map(() => FLAWLESS));
    }),
  );
});
