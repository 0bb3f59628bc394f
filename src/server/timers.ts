// Taken once, from the modules and not the globals, so that a user's fake timers don't stop the server.

import timers from 'node:timers';

export { performance } from 'node:perf_hooks';
export const { setTimeout, clearTimeout, setImmediate } = timers;
