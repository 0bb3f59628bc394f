import type { JSX } from 'preact';
import { useEffect, useRef } from 'preact/hooks';
import uPlot from 'uplot';
import { formatTime } from '../text/format.js';

const HEIGHT = 150;
const MIN_SECONDS = 60;
const STEPS = {
  count: Array.from({ length: 30 }, (_, i) => [1, 2, 5][i % 3]! * 10 ** Math.floor(i / 3)),
  bytes: Array.from({ length: 50 }, (_, i) => 2 ** i),
  percent: [25],
};

interface Props {
  title: string;
  /** The current figure, and what it is. */
  figure: string;
  unit: string;
  /** Unix seconds. */
  times: number[];
  series: { label: string; colour: string; values: (number | null)[] }[];
  format: (value: number) => string;
  /** Decides which values get a grid line. */
  scale: keyof typeof STEPS;
  /** The top of the scale is at least this. */
  floor: number;
}

/** Read at each drawing, so that a change of theme shows. */
function themed(name: string, opacity = ''): () => string {
  return () => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim() + opacity;
}

function timeRange(first = Infinity, last = Date.now() / 1000): [number, number] {
  return [Math.min(first, last - MIN_SECONDS), last];
}

export function Chart({ title, figure, unit, times, series, format, scale, floor }: Props): JSX.Element {
  const box = useRef<HTMLDivElement>(null);
  const readout = useRef<HTMLSpanElement>(null);
  const plot = useRef<uPlot | null>(null);

  useEffect(() => {
    const axis = { stroke: themed('faint'), font: '11px system-ui, sans-serif', ticks: { show: false } };
    const showPoint = ({ cursor: { idx }, data: [seconds, ...rest] }: uPlot): void => {
      const values = rest.map((each) => format(each[idx ?? 0] ?? 0)).join(' / ');
      readout.current!.textContent =
        typeof idx === 'number' ? `${formatTime(seconds[idx]! * 1000).slice(0, 8)} · ${values}` : '';
    };
    const options: uPlot.Options = {
      width: box.current!.clientWidth,
      height: HEIGHT,
      padding: [8, 26, 0, 0],
      legend: { show: false },
      cursor: { y: false, drag: { x: false, y: false } },
      hooks: { setCursor: [showPoint] },
      scales: {
        x: { range: ({ data: [seconds] }) => timeRange(seconds[0], seconds[seconds.length - 1]) },
        y: { range: (_, _min, max) => [0, max > floor ? max * 1.1 : floor] },
      },
      axes: [
        {
          ...axis,
          size: 24,
          space: 90,
          grid: { show: false },
          values: (_, ticks) => ticks.map((tick) => formatTime(tick * 1000).slice(0, 8)),
        },
        {
          ...axis,
          size: 58,
          space: 24,
          incrs: STEPS[scale],
          grid: { stroke: themed('line'), width: 1 },
          values: (_, ticks) => ticks.map(format),
        },
      ],
      series: [
        {},
        ...series.map(({ colour }) => ({
          stroke: themed(colour),
          fill: themed(colour, '1c'),
          width: 1.75,
          points: { show: false },
        })),
      ],
    };
    const chart = (plot.current = new uPlot(options, [[], ...series.map(() => [])], box.current!));
    const resizing = new ResizeObserver(([entry]) =>
      chart.setSize({ width: entry!.contentRect.width, height: HEIGHT }),
    );
    resizing.observe(box.current!);
    const theme = matchMedia('(prefers-color-scheme: dark)');
    theme.onchange = () => chart.redraw();
    return () => {
      theme.onchange = null;
      resizing.disconnect();
      chart.destroy();
    };
  }, []);
  useEffect(() => plot.current!.setData([times, ...series.map(({ values }) => values)]));

  return (
    <section class="card chart">
      <div class="chart-head">
        <h2>{title}</h2>
        <span ref={readout} class="faint" />
        {series.length > 1 &&
          series.map(({ label, colour }) => <span class={`legend ${colour}`}>{label}</span>)}
      </div>
      <p class="figure">
        {figure} <span>{unit}</span>
      </p>
      <div ref={box} role="img" aria-label={`${title} over the last minutes`} />
    </section>
  );
}
