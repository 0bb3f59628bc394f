// Installs the packed tarball in an empty folder, and runs the main job there against real memcached.

import { execFileSync } from 'node:child_process';
import { copyFileSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { startMemcached } from '../test/support/memcached.js';

const folder = mkdtempSync(join(tmpdir(), 'memwire-package-'));
const servers = await Promise.all([1, 2, 3].map(() => startMemcached({ udp: true, args: ['-m', '256'] })));
const run = (command, args, cwd = folder) => execFileSync(command, args, { cwd, encoding: 'utf8' });
try {
  const tarball = run('npm', ['pack', '--silent', '--pack-destination', folder], '.').trim();
  run('npm', ['install', `./${tarball}`, '--prefix', '.']);
  copyFileSync('test/package/main-job.js', join(folder, 'main-job.mjs'));
  const addresses = JSON.stringify(servers.map(({ address }) => address));
  run('node', [
    '--input-type=module',
    '-e',
    `await (await import('./main-job.mjs')).runMainJob(await import('memwire'), ${addresses})`,
  ]);
  console.log('ok: the installed tarball does the main job');
} finally {
  await Promise.all(servers.map((server) => server.close()));
  rmSync(folder, { recursive: true, force: true });
}
