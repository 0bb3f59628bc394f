import { setTimeout } from '../../shared/timers.js';

export * from '../../shared/timers.js';

export function sleep(ms: number, { keepAlive }: { keepAlive: boolean }): Promise<void> {
  return new Promise((resolve) => {
    const timer = setTimeout(resolve, ms);
    if (!keepAlive) timer.unref();
  });
}
