import { tracingChannel } from 'node:diagnostics_channel';
import type { CallTrace } from './model/types.js';

/** Publishes each call's start and end. Nothing is built for it while nobody subscribes. */
export const tracing = tracingChannel<unknown, CallTrace>('memwire:call');
