// Prints the name of a span, through a provider that is registered after the router is instrumented.
import { instrument } from '@chanmesh/otel';
import { Router } from '@chanmesh/router';
import { trace } from '@opentelemetry/api';

const router = new Router();
instrument(router);

const idle = trace.getTracer('idle').startSpan('idle');
trace.setGlobalTracerProvider({ getTracer: () => ({ startSpan: (name) => (console.log(name), idle) }) });
router.publish('/orders/7', 1);
await router.close();
