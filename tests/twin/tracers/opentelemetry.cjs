// Real OpenTelemetry, exporting into memory.
const { registerInstrumentations } = require('@opentelemetry/instrumentation');
const { HttpInstrumentation } = require('@opentelemetry/instrumentation-http');
const { KoaInstrumentation } = require('@opentelemetry/instrumentation-koa');
const { InMemorySpanExporter, NodeTracerProvider, SimpleSpanProcessor } = require('@opentelemetry/sdk-trace-node');

const exporter = new InMemorySpanExporter();
new NodeTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] }).register();
registerInstrumentations({ instrumentations: [new HttpInstrumentation(), new KoaInstrumentation()] });

const tracer = require('@opentelemetry/api').trace.getTracer('app');
globalThis.spans = exporter;
globalThis.inSpan = (block) => tracer.startActiveSpan('own', (span) => block().finally(() => span.end()));
