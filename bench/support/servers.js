import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { freePort, startMemcached } from '../../test/support/memcached.js';

export { startMemcached };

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

export async function startWithTls() {
  const folder = mkdtempSync(join(tmpdir(), 'tls-'));
  const [cert, key] = [join(folder, 'cert.pem'), join(folder, 'key.pem')];
  execFileSync(
    'openssl',
    ['req', '-x509', '-newkey', 'rsa:2048', '-nodes', '-subj', '/CN=bench', '-keyout', key, '-out', cert],
    { stdio: 'ignore' },
  );
  const server = await startMemcached({ args: ['-Z', '-o', `ssl_chain_cert=${cert},ssl_key=${key}`] });
  rmSync(folder, { recursive: true });
  return server;
}
