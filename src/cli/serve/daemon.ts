// `-d`. Node can't fork, so the command starts itself again, detached, and waits to hear how that went.

import { spawn } from 'node:child_process';

const MARKER = 'MEMWIRE_DAEMON';

export type Report =
  { readonly listening: string; readonly pageUrl: string | undefined } | { readonly problem: string };

export const isDaemonChild = process.env[MARKER] === '1' && process.send !== undefined;

export function startDaemon({ keepsLog }: { keepsLog: boolean }): Promise<Report> {
  const child = spawn(process.execPath, [...process.execArgv, ...process.argv.slice(1)], {
    detached: true,
    env: { ...process.env, [MARKER]: '1' },
    stdio: ['ignore', 'ignore', keepsLog ? 'inherit' : 'ignore', 'ipc'],
  });
  return new Promise<Report>((resolve, reject) => {
    child.on('message', (report) => resolve(report as Report));
    child.on('disconnect', () => resolve({ problem: 'the background process ended before it listened' }));
    child.on('error', reject);
  }).finally(() => child.unref());
}

export function reportToParent(report: Report): void {
  process.send!(report, () => process.disconnect());
}
