//go:build unix

package e2e

import (
	"encoding/hex"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	traces "go.opentelemetry.io/proto/otlp/collector/trace/v1"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/devices/sim"
	. "github.com/hartgate/hartgate/internal/lib/testkit"
	"github.com/hartgate/hartgate/internal/store/pgtest"
)

func TestTracesAndMetricsGoOutByOTLP(t *testing.T) {
	var spans, metrics syncBuffer
	collector := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		var export traces.ExportTraceServiceRequest
		if r.URL.Path == "/v1/metrics" || proto.Unmarshal(body, &export) != nil {
			_, _ = metrics.Write(body)
		}
		for _, resource := range export.GetResourceSpans() {
			for _, span := range resource.GetScopeSpans()[0].GetSpans() {
				_, _ = fmt.Fprintln(&spans, hex.EncodeToString(span.GetTraceId()), span.GetName())
			}
		}
	}))
	defer collector.Close()
	t.Setenv("OTEL_EXPORTER_OTLP_ENDPOINT", collector.URL)
	t.Setenv("OTEL_BSP_SCHEDULE_DELAY", "100")
	t.Setenv("OTEL_METRIC_EXPORT_INTERVAL", "500")
	_, settings := plug(t, "line1", sim.NewTransmitter(7, 1, 1))
	p := serving(t, "serve", "--config", configFile(t, "%s\npostgres: {url: %q}\nloops: [{%s}]", adminAuth, pgtest.Start(t).Database(t), settings))
	p.token = adminToken
	p.awaitDevices(1)
	p.awaitOutput("PostgreSQL is taking history")
	get(p, "/v1/devices/PT-001/history", new(pb.GetHistoryResponse))
	_, answer := p.call(http.MethodPatch, "/v1/devices/PT-001/parameters", `{"values": {"message": "M"}, "reason": "test"}`)
	var record pb.AuditRecord
	Must(t, protojson.Unmarshal([]byte(answer), &record))
	Eventually(t, "both have arrived", func() bool {
		return strings.Contains(spans.String(), "UpdateParameters") && strings.Contains(metrics.String(), "hartgate.postgres.backlog")
	})
	for _, name := range []string{"hartgate.v1.ControlService/UpdateParameters", "loop.queue", "hart.transaction", "journal.audit"} {
		Contains(t, spans.String(), record.GetTraceId()+" "+name)
	}
	Contains(t, spans.String(), " postgres.read")
}

func TestMistakesInOTELVariablesAreWarnings(t *testing.T) {
	t.Setenv("OTEL_RESOURCE_ATTRIBUTES", "no-value")
	t.Setenv("OTEL_METRICS_EXPORTER", "otlp")
	t.Setenv("OTEL_EXPORTER_OTLP_PROTOCOL", "http/json")
	t.Setenv("OTEL_TRACES_EXPORTER", "zipkin")
	_, settings := plug(t, "line1", sim.NewTransmitter(7, 1, 1))
	p := serving(t, "serve", "--config", configFile(t, "loops: [{%s}]", settings))
	p.awaitDevices(1)
	Contains(t, p.output.String(), "an OTEL_ variable is wrong", "OTEL_RESOURCE_ATTRIBUTES", "http/json", "zipkin")
	_, metrics := p.call(http.MethodGet, "/metrics", "")
	Contains(t, metrics, "hartgate_device_online", "hartgate_storage_warnings 0")
	p.terminate()
}
