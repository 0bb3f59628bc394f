// Measures cost without a clock: V8's coverage counters say how many blocks of the package's code have run.

import { runScript } from './programs.js';

const PRELUDE = `
  import { once } from 'node:events';
  import { Session } from 'node:inspector/promises';
  import { createServer } from 'node:net';
  const inspector = new Session();
  inspector.connect();
  await inspector.post('Profiler.enable');
  await inspector.post('Profiler.startPreciseCoverage', { callCount: true, detailed: true });
  async function stepsOf(work) {
    await inspector.post('Profiler.takePreciseCoverage');
    await work();
    const { result } = await inspector.post('Profiler.takePreciseCoverage');
    const functions = result.filter(({ url }) => url.includes('/dist/')).flatMap(({ functions }) => functions);
    return functions.flatMap(({ ranges }) => ranges).reduce((sum, { count }) => sum + count, 0);
  }
  async function listen(onConnection) {
    const server = createServer((socket) => onConnection(socket.on('error', () => {})));
    await once(server.listen(0, '127.0.0.1'), 'listening');
    return '127.0.0.1:' + server.address().port;
  }
  const keyRange = (length) => Array.from({ length }, (_, i) => 'key:' + i);
  const ignore = () => {};
`;

/** Runs `body`, which may use what the prelude defines, in a process of its own, and gives what it returns. */
export async function countSteps(body) {
  const report = `process.stdout.write(JSON.stringify(await (async () => { ${body} })()), () => process.exit());`;
  return JSON.parse(await runScript(PRELUDE + report));
}
