#!/usr/bin/env node
// Each half is loaded only when it is needed, so that a server starts without the client.

const args = process.argv.slice(2);
/** The server takes flags alone, so a verb comes first, or after a flag that only verbs take. */
const hasVerb = /^(?:[a-z]|--(?:servers|json|timeout|hashing|tls|ttl|yes)\b)/.test(args[0] ?? '');

if (hasVerb) await (await import('./verbs/run.js')).runVerb(args);
else await (await import('./serve/serve.js')).runServer(args);

export {};
