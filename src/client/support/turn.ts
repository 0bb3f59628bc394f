// The end of a turn of the event loop, and work that belongs to no caller.

import { AsyncResource } from 'node:async_hooks';
import { setImmediate } from './timers.js';

const nobody = new AsyncResource('memwire');
let tasks: (() => void)[] = [];

/** Sockets and timers serve all callers, so they mustn't carry the `AsyncLocalStorage` store of the one who came first. */
export function detached<T>(work: () => T): T {
  return nobody.runInAsyncScope(work);
}

/** Runs `task`, detached, once the present turn is over. */
export function afterTurn(task: () => void): void {
  if (tasks.push(task) === 1) setImmediate(runDetached);
}

function runDetached(): void {
  detached(runTasks);
}

function runTasks(): void {
  const due = tasks;
  tasks = [];
  for (const task of due) task();
}
