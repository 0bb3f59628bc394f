#!/usr/bin/env node
import { lookup } from 'node:dns/promises';
import { rmSync, writeFileSync } from 'node:fs';
import { BlockList } from 'node:net';
import type { ServerOptions } from '../../server/options.js';
import { MemcachedServer } from '../../server/server.js';
import { placesOf } from '../../server/settings.js';
import { isDaemonChild, type Report, reportToParent, startDaemon } from './daemon.js';
import type { Invocation } from './flags.js';
import { helpText, versionText } from '../help.js';
import { parseArguments } from './parse-arguments.js';

async function main(): Promise<void> {
  const invocation = parseArguments(process.argv.slice(2));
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

async function serve({ options, pidFile }: Invocation): Promise<Report> {
  let ownPidFile: string | undefined;
  const server = new MemcachedServer(options, {
    onClosed: () => ownPidFile && rmSync(ownPidFile, { force: true }),
  });
  await server.start();
  for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => void server.close());
  try {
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
  };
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
  else console.log(`memwire is listening on ${report.listening}`);
}

// A closed pipe, as in `memwire -vv | head`, is no reason to stop serving.
for (const stream of [process.stdout, process.stderr]) stream.on('error', () => undefined);
main().catch((error: Error) => announce({ problem: error.message }));
