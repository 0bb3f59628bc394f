import { expect, vi } from 'vitest';

/** A loader that finishes when the test says so. */
export function heldLoader() {
  const loader = vi.fn(() => new Promise((resolve, reject) => Object.assign(loader, { resolve, reject })));
  loader.started = (calls = 1) =>
    vi.waitFor(() => expect(loader).toHaveBeenCalledTimes(calls), { timeout: 20_000, interval: 2 });
  return loader;
}

export const noLoad = () => expect.fail('the loader was called');
