// The entry point of every measured process: it runs the exports of one worker module on request.
process.on('disconnect', () => process.exit());

const loading = import(`../workers/${process.argv[2]}.js`);

// An error is left unhandled on purpose: it ends the process, and the parent reports what was printed.
process.on('message', async ({ ticket, method, args }) => {
  const value = await (await loading)[method](...args);
  if (process.connected) process.send({ ticket, value });
});
