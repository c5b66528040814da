package telemetry_test

import (
	"context"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"go.opentelemetry.io/otel/trace"
	"google.golang.org/grpc/codes"

	"github.com/hartgate/hartgate/internal/gateway/telemetry"
	. "github.com/hartgate/hartgate/internal/lib/testkit"
)

const getDevice = "/hartgate.v1.DeviceService/GetDevice"

// start returns telemetry and its log. The settings, as NAME=value, are the only OTEL_ variables that it sees.
func start(t *testing.T, settings ...string) (*telemetry.Telemetry, *strings.Builder) {
	t.Helper()
	for _, inherited := range os.Environ() {
		name, _, _ := strings.Cut(inherited, "=")
		if strings.HasPrefix(name, "OTEL_") {
			t.Setenv(name, "")
		}
	}
	for _, setting := range settings {
		name, value, _ := strings.Cut(setting, "=")
		t.Setenv(name, value)
	}
	log := new(strings.Builder)
	tel, err := telemetry.New(t.Context(), "north", "v1.2.3", slog.New(slog.NewTextHandler(log, nil)))
	Must(t, err)
	t.Cleanup(func() { tel.Close(context.WithoutCancel(t.Context())) })
	return tel, log
}

func TestCallsAreTimedByMethodAndCode(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		tel, _ := start(t)
		for took, code := range map[time.Duration]codes.Code{500 * time.Millisecond: codes.OK, 2 * time.Second: codes.OK, 0: codes.NotFound} {
			_, end := tel.Call(t.Context(), getDevice, "")
			time.Sleep(took)
			end(code)
		}
		Contains(t, scrape(t, tel, "call_duration_seconds"),
			`_bucket{code="OK",method="GetDevice",le="0.1"} 0`,
			`_bucket{code="OK",method="GetDevice",le="1"} 1`,
			`_bucket{code="OK",method="GetDevice",le="5"} 2`,
			`_sum{code="OK",method="GetDevice"} 2.5`,
			`_count{code="NotFound",method="GetDevice"} 1`)
	})
}

func TestACallHasItsCallersTraceIDOrANewOneEvenIfNothingIsExported(t *testing.T) {
	const callers = "4bf92f3577b34da6a3ce929d0e0e4736"
	tel, _ := start(t)
	for traceParent, isContinued := range map[string]bool{
		"00-" + callers + "-00f067aa0ba902b7-01": true,
		"00-" + callers + "-cut":                 false,
		"":                                       false,
	} {
		ctx, end := tel.Call(t.Context(), getDevice, traceParent)
		id := trace.SpanContextFromContext(ctx).TraceID()
		end(codes.OK)
		Equal(t, "there is an ID below "+traceParent, id.IsValid(), true)
		Equal(t, "the trace goes on below "+traceParent, id.String() == callers, isContinued)
	}
}

func TestTheStandardVariablesChooseWhatIsExportedAndAMistakeStopsOnlyItsOwnExport(t *testing.T) {
	const endpoint = "OTEL_EXPORTER_OTLP_ENDPOINT=COLLECTOR "
	for _, c := range []struct{ name, settings, sent, warning string }{
		{"no variable", "", "", ""},
		{"an endpoint", endpoint, "/v1/metrics /v1/traces", ""},
		{"an endpoint for traces", "OTEL_EXPORTER_OTLP_TRACES_ENDPOINT=COLLECTOR/spans", "/spans", ""},
		{"no traces", endpoint + "OTEL_TRACES_EXPORTER=none", "/v1/metrics", ""},
		{"metrics for Prometheus alone", endpoint + "OTEL_METRICS_EXPORTER=prometheus", "/v1/traces", ""},
		{"all turned off", endpoint + "OTEL_SDK_DISABLED=TRUE", "", ""},
		{"an unknown exporter", endpoint + "OTEL_TRACES_EXPORTER=zipkin", "/v1/metrics", "use otlp or none"},
		{"an unknown protocol", endpoint + "OTEL_EXPORTER_OTLP_METRICS_PROTOCOL=http/json", "/v1/traces", "use grpc or http/protobuf"},
		{"an attribute without a value", endpoint + "OTEL_RESOURCE_ATTRIBUTES=site", "/v1/metrics /v1/traces", "takes name=value pairs"},
	} {
		t.Run(c.name, func(t *testing.T) {
			var paths []string
			collector := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { paths = append(paths, r.URL.Path) }))
			tel, log := start(t, strings.Fields(strings.ReplaceAll(c.settings, "COLLECTOR", collector.URL))...)
			_, end := tel.Call(t.Context(), getDevice, "")
			end(codes.OK)
			tel.Close(t.Context())
			collector.Close()

			slices.Sort(paths)
			Equal(t, "what the collector got", strings.Join(paths, " "), c.sent)
			Equal(t, "there is a warning", log.Len() > 0, c.warning != "")
			Contains(t, log.String(), c.warning)
		})
	}
}
