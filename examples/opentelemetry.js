// A span for every cache call. It needs @opentelemetry/api and @opentelemetry/sdk-trace-node.

import { tracingChannel } from 'node:diagnostics_channel';
import { SpanKind, SpanStatusCode, trace } from '@opentelemetry/api';
import { InMemorySpanExporter, NodeTracerProvider, SimpleSpanProcessor } from '@opentelemetry/sdk-trace-node';
import { createClient } from 'memwire';
import { startServer } from 'memwire/server';

const exporter = new InMemorySpanExporter();
new NodeTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] }).register();
const tracer = trace.getTracer('memwire');

const spans = new WeakMap();
tracingChannel('memwire:call').subscribe({
  start(call) {
    const attributes = { 'db.system.name': 'memcached', 'db.operation.name': call.operation };
    spans.set(call, tracer.startSpan(call.operation, { kind: SpanKind.CLIENT, attributes }));
  },
  asyncEnd(call) {
    const span = spans.get(call);
    if (call.server) span?.setAttribute('server.address', call.server);
    if (call.error) span?.setStatus({ code: SpanStatusCode.ERROR, message: call.error.message });
    span?.end();
  },
});

const server = await startServer();
const cache = createClient(server.address);
await tracer.startActiveSpan('request', async (request) => {
  await cache.set('greeting', 'hello');
  await cache.get('greeting');
  request.end();
});

for (const { name, parentSpanContext, attributes } of exporter.getFinishedSpans()) {
  console.log(`${name}${parentSpanContext ? ', inside the request' : ''}`, attributes);
}
await cache.close();
await server.close();
