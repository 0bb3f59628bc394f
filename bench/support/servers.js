import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { freePort } from '../../test/support/memcached.js';

export { startMemcached } from '../../test/support/memcached.js';

const CLI = fileURLToPath(new URL('../../dist/cli.js', import.meta.url));

/** The bundled server, in a process of its own. */
export async function startBundled({ args = [] } = {}) {
  const port = await freePort();
  const child = spawn(process.execPath, [CLI, '-p', `${port}`, ...args], {
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  const exited = once(child, 'exit');
  await once(child.stdout, 'data');
  return {
    address: `127.0.0.1:${port}`,
    port,
    pid: child.pid,
    close: async () => void (child.kill(), await exited),
  };
}
