// Package tracing adds spans to the trace of a call, and costs nothing where there is none.
package tracing

import (
	"context"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/trace"
)

// Start begins a span below the context's, with the provider that made that one.
func Start(ctx context.Context, name string, attributes ...attribute.KeyValue) (context.Context, trace.Span) {
	return trace.SpanFromContext(ctx).TracerProvider().Tracer("hartgate").Start(ctx, name, trace.WithAttributes(attributes...))
}
