// `memwire [flags]`: runs the server.

import { lookup } from 'node:dns/promises';
import { rmSync, writeFileSync } from 'node:fs';
import { BlockList } from 'node:net';
import type { ServerOptions } from '../../server/options.js';
import { MemcachedServer } from '../../server/server.js';
import { placesOf } from '../../server/settings.js';
import type { Page, PageOptions } from '../ui/page-server.js';
import { isDaemonChild, type Report, reportToParent, startDaemon } from './daemon.js';
import type { Invocation } from './flags.js';
import { helpText, versionText } from '../help.js';
import { parseArguments } from './parse-arguments.js';

export function runServer(args: string[]): Promise<void> {
  // A closed pipe, as in `memwire -vv | head`, is no reason to stop serving.
  for (const stream of [process.stdout, process.stderr]) stream.on('error', () => undefined);
  return run(args).catch((error: Error) => announce({ problem: error.message }));
}

async function run(args: string[]): Promise<void> {
  const invocation = parseArguments(args);
  if (invocation.action !== 'serve')
    return console.log(
      invocation.action === 'help' ? helpText(invocation.options) : versionText(invocation.options),
    );
  if (isDaemonChild) return announce(await serve(invocation));

  const keepsLog = (invocation.options.verbosity ?? 0) > 0;
  const report = await (invocation.isDaemon ? startDaemon({ keepsLog }) : serve(invocation));
  if ('listening' in report) {
    for (const warning of [...invocation.warnings, ...(await exposureWarnings(invocation))]) {
      console.error(`memwire: warning: ${warning}`);
    }
  }
  announce(report);
}

async function serve({ options, pidFile, wantsPage, page: pageOptions }: Invocation): Promise<Report> {
  let page: Page | undefined;
  let ownPidFile: string | undefined;
  const server = new MemcachedServer(options, {
    onClosed() {
      void page?.close();
      if (ownPidFile) rmSync(ownPidFile, { force: true });
    },
  });
  await server.start();
  for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => void server.close());
  try {
    if (wantsPage) page = await startOwnPage(server, options, pageOptions);
    if (pidFile !== undefined) writeFileSync(pidFile, `${process.pid}\n`);
    ownPidFile = pidFile;
  } catch (error) {
    await server.close();
    throw error;
  }
  const others = hostsOf(options).slice(1);
  const udp = server.udpPort === undefined ? '' : `, and on UDP port ${server.udpPort}`;
  return {
    listening: `${server.address}${others.length > 0 ? ` (also on ${others.join(', ')})` : ''}${udp}`,
    pageUrl: page?.url,
  };
}

async function startOwnPage(
  server: MemcachedServer,
  options: ServerOptions,
  pageOptions: PageOptions,
): Promise<Page> {
  const { startPage } = await import('../ui/page-server.js');
  const { users = {}, tls, protocol } = options;
  const [user] = Object.entries(users);
  const address = server.address.replace(/^0\.0\.0\.0:/, '127.0.0.1:').replace(/^\[::\]:/, '[::1]:');
  return startPage(
    [address],
    {
      auth: user && { username: user[0], password: user[1] },
      protocol: (placesOf(options)[0]?.protocol ?? protocol) === 'binary' ? 'binary' : 'text',
      // The server is this process, whatever name its certificate has.
      tls: tls && { cert: tls.cert, key: tls.key, rejectUnauthorized: false },
    },
    pageOptions,
  );
}

async function exposureWarnings({ options }: Invocation): Promise<string[]> {
  const loopback = new BlockList();
  loopback.addSubnet('127.0.0.0', 8);
  loopback.addAddress('::1', 'ipv6');
  const warnings: string[] = [];
  for (const host of hostsOf(options)) {
    const { address, family } = await lookup(host);
    if (loopback.check(address, family === 6 ? 'ipv6' : 'ipv4')) continue;
    const udpRisk = options.udp ? ', and UDP can be abused to flood others' : '';
    warnings.push(`${host} is not a loopback address: other machines may reach the cache${udpRisk}`);
  }
  return warnings;
}

function hostsOf(options: ServerOptions): readonly string[] {
  return options.socketPath === undefined ? [...new Set(placesOf(options).map(({ host }) => host))] : [];
}

function announce(report: Report): void {
  if ('problem' in report) process.exitCode = 1;
  if (isDaemonChild) reportToParent(report);
  else if ('problem' in report) console.error(`memwire: ${report.problem}`);
  else
    console.log(
      `memwire is listening on ${report.listening}${report.pageUrl ? `\nmemwire's page is at ${report.pageUrl}` : ''}`,
    );
}
