import type { JSX } from 'preact';
import type { ServerSummary, StatsMessage } from '../cache/records.js';
import { formatBytes, formatCount, formatSeconds, formatShare } from '../text/format.js';
import { Chart } from './chart.js';
import { Bar, Failures } from './parts.js';

type Count = Exclude<keyof ServerSummary, 'server' | 'version'>;

/** Samples further apart than this were taken before and after the tab was hidden. */
const MAX_GAP_SECONDS = 10;
const compact = new Intl.NumberFormat('en', { notation: 'compact', maximumFractionDigits: 1 });

function living({ servers }: StatsMessage): ServerSummary[] {
  return servers.filter((server) => 'items' in server);
}

function total(sample: StatsMessage, name: Count): number {
  return living(sample).reduce((sum, server) => sum + server[name], 0);
}

/** By server, so that one that restarts or comes back makes no spike. */
function rate(before: StatsMessage, after: StatsMessage, name: Count): number | null {
  const seconds = (after.time - before.time) / 1000;
  const earlier = new Map(living(before).map((each) => [each.server, each[name]]));
  const gains = living(after).map((each) => Math.max(each[name] - (earlier.get(each.server) ?? Infinity), 0));
  return seconds > MAX_GAP_SECONDS || gains.length === 0 ? null : gains.reduce((a, b) => a + b) / seconds;
}

export function Overview({ samples }: { samples: readonly StatsMessage[] }): JSX.Element | null {
  const latest = samples.at(-1);
  if (latest === undefined) return null;
  const later = samples.slice(1);
  const times = later.map(({ time }) => time / 1000);
  const rates = (name: Count): (number | null)[] => later.map((sample, i) => rate(samples[i]!, sample, name));
  const [hits, misses, writes, evictions] = [
    rates('hits'),
    rates('misses'),
    rates('writes'),
    rates('evictions'),
  ];
  const reads = hits.map((count, i) => (count === null ? null : count + misses[i]!));
  const last = (values: (number | null)[]): number => values.at(-1) ?? 0;
  const sum = (name: Count): number => total(latest, name);
  const allReads = sum('hits') + sum('misses');
  const overallHitRate = formatShare(sum('hits'), allReads);
  const isIdle = allReads + sum('writes') === 0 && living(latest).length > 0;

  return (
    <div class="overview">
      <Failures failures={latest.servers.filter((server) => 'error' in server)} verb="reach" />
      {isIdle && (
        <p class="notice calm">
          <strong>Nothing has used this cache yet.</strong> Point your application at{' '}
          <code>{living(latest)[0]!.server}</code>.
        </p>
      )}
      <div class="charts">
        <Chart
          title="Operations"
          figure={formatCount(last(reads) + last(writes))}
          unit="a second"
          times={times}
          series={[
            { label: 'Reads', colour: 'accent', values: reads },
            { label: 'Writes', colour: 'violet', values: writes },
          ]}
          format={(value) => compact.format(value)}
          scale="count"
          floor={10}
        />
        <Chart
          title="Hit rate"
          figure={last(reads) > 0 ? formatShare(last(hits), last(reads)) : overallHitRate}
          unit={
            last(reads) > 0
              ? `now · ${overallHitRate} since the start`
              : allReads > 0
                ? 'since the start'
                : 'no reads yet'
          }
          times={times}
          series={[
            {
              label: 'Hit rate',
              colour: 'good',
              values: reads.map((count, i) => (count ? 100 * (hits[i]! / count) : null)),
            },
          ]}
          format={(value) => `${Math.round(value)}%`}
          scale="percent"
          floor={100}
        />
        <Chart
          title="Memory"
          figure={formatBytes(sum('bytes'))}
          unit={`of ${formatBytes(sum('maxBytes'))} · ${formatCount(sum('items'))} items`}
          times={times}
          series={[
            { label: 'Memory', colour: 'blue', values: later.map((sample) => total(sample, 'bytes')) },
          ]}
          format={formatBytes}
          scale="bytes"
          floor={1024}
        />
        <Chart
          title="Evictions"
          figure={formatCount(last(evictions))}
          unit={`a second · ${formatCount(sum('evictions'))} since the start`}
          times={times}
          series={[{ label: 'Evictions', colour: 'warn', values: evictions }]}
          format={(value) => compact.format(value)}
          scale="count"
          floor={10}
        />
      </div>
      <ServerTable sample={latest} />
    </div>
  );
}

function ServerTable({ sample }: { sample: StatsMessage }): JSX.Element {
  const items = total(sample, 'items');
  return (
    <section class="card scroll">
      <table aria-label="Servers">
        <thead>
          <tr>
            <th>Server</th>
            <th>Health</th>
            <th>Share of the keys</th>
            {['Items', 'Hit rate', 'Memory', 'Evictions', 'Connections'].map((name) => (
              <th class="number">{name}</th>
            ))}
          </tr>
        </thead>
        <tbody>
          {sample.servers.map((each) => (
            <tr key={each.server}>
              <td class="mono">{each.server}</td>
              {'error' in each ? (
                <td colSpan={7}>
                  <span class="health bad">Down</span>
                </td>
              ) : (
                <>
                  <td>
                    <span class="health good">Up {formatSeconds(each.uptime)}</span>{' '}
                    <span class="faint">· {each.version}</span>
                  </td>
                  <td>
                    <Bar share={each.items / items} /> {formatShare(each.items, items)}
                  </td>
                  <td class="number">{formatCount(each.items)}</td>
                  <td class="number">{formatShare(each.hits, each.hits + each.misses)}</td>
                  <td class="number">
                    {formatBytes(each.bytes)} <span class="faint">of {formatBytes(each.maxBytes)}</span>
                  </td>
                  <td class="number">{formatCount(each.evictions)}</td>
                  <td class="number">{formatCount(each.connections)}</td>
                </>
              )}
            </tr>
          ))}
        </tbody>
      </table>
    </section>
  );
}
