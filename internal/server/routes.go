package server

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/grpc-ecosystem/grpc-gateway/v2/runtime"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/encoding/protojson"

	"github.com/hartgate/hartgate/api"
	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/access"
	"github.com/hartgate/hartgate/internal/console"
)

// With defaults written out, "online": false is there to be seen. An absent value stays absent.
var jsonFormat = &runtime.JSONPb{MarshalOptions: protojson.MarshalOptions{EmitDefaultValues: true}}

func (s *Server) routes(conn *localConn) (http.Handler, error) {
	var err error
	s.restRoutes, err = readRoutes()
	if err != nil {
		return nil, err
	}
	rest := runtime.NewServeMux(
		runtime.WithMiddlewares(s.guard),
		runtime.WithMarshalerOption(runtime.MIMEWildcard, jsonFormat),
		runtime.WithUnescapingMode(runtime.UnescapingModeAllExceptReserved), // a tag may hold a slash
		runtime.WithDisablePathLengthFallback(),
		runtime.WithErrorHandler(func(_ context.Context, _ *runtime.ServeMux, _ runtime.Marshaler, w http.ResponseWriter, _ *http.Request, err error) {
			writeError(w, err)
		}),
	)
	ctx := context.Background() // the handlers use each request's context, and not this one
	err = errors.Join(
		pb.RegisterGatewayServiceHandlerClient(ctx, rest, pb.NewGatewayServiceClient(conn)),
		pb.RegisterLoopServiceHandlerClient(ctx, rest, pb.NewLoopServiceClient(conn)),
		pb.RegisterDeviceServiceHandlerClient(ctx, rest, pb.NewDeviceServiceClient(conn)),
		pb.RegisterHistoryServiceHandlerClient(ctx, rest, pb.NewHistoryServiceClient(conn)),
		pb.RegisterParameterServiceHandlerClient(ctx, rest, pb.NewParameterServiceClient(conn)),
		pb.RegisterControlServiceHandlerClient(ctx, rest, pb.NewControlServiceClient(conn)),
		pb.RegisterBackupServiceHandlerClient(ctx, rest, pb.NewBackupServiceClient(conn)),
		pb.RegisterAuditServiceHandlerClient(ctx, rest, pb.NewAuditServiceClient(conn)),
	)
	mux := http.NewServeMux()
	mux.Handle("/v1/", rest)
	mux.HandleFunc(guardStream(s, "GET /v1/readings:stream", conn.serveReadings))
	mux.HandleFunc(guardStream(s, "GET /v1/history:export", conn.serveExport))
	mux.HandleFunc("GET /metrics", s.serveMetrics)
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { _, _ = fmt.Fprintln(w, "ok") })
	mux.HandleFunc("GET /readyz", func(w http.ResponseWriter, _ *http.Request) {
		if s.Journal.Err() != nil {
			http.Error(w, "the journal cannot be written", http.StatusServiceUnavailable)
			return
		}
		_, _ = fmt.Fprintln(w, "ok")
	})
	mux.HandleFunc("GET /openapi.json", serveDocument(api.OpenAPI))
	mux.HandleFunc("GET /openapi3.json", serveDocument(api.OpenAPI3))
	mux.Handle("/", console.Handler())
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("X-Content-Type-Options", "nosniff")
		w.Header().Set("Cache-Control", "no-store")
		origin := access.Origin{
			Authorization: r.Header.Get("Authorization"), Host: r.Host, Loopback: s.httpOnLoopback,
			Address: r.RemoteAddr, Certificate: certificateOf(r.TLS), Forwarding: access.ReadForwarding(r.Header.Values),
		}
		ctx := context.WithValue(r.Context(), arrivalKey{}, arrival{origin, r.Header.Get("Traceparent")})
		mux.ServeHTTP(patientWriter{w}, r.WithContext(ctx))
	}), err
}

func serveDocument(document []byte) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		_, _ = w.Write(document)
	}
}

// patientWriter gives each write a deadline of its own. One for the whole response would end streams and long reads.
type patientWriter struct{ http.ResponseWriter }

func (w patientWriter) Unwrap() http.ResponseWriter { return w.ResponseWriter }

func (w patientWriter) Write(p []byte) (int, error) {
	_ = http.NewResponseController(w.ResponseWriter).SetWriteDeadline(time.Now().Add(sendTimeout)) // if the connection has failed, the write says so
	return w.ResponseWriter.Write(p)
}

func writeError(w http.ResponseWriter, err error) {
	httpStatus := 0
	if custom, ok := errors.AsType[*runtime.HTTPStatusError](err); ok {
		httpStatus = custom.HTTPStatus
		err = custom.Err
	}
	s := status.Convert(err)
	switch s.Code() {
	case codes.Unauthenticated:
		w.Header().Set("WWW-Authenticate", "Bearer")
	case codes.ResourceExhausted:
		if s.Message() == status.Convert(errMemory).Message() {
			w.Header().Set("Connection", "close") // a closed connection frees memory
		}
	case codes.OutOfRange:
		httpStatus = http.StatusGone
	default:
	}
	message := s.Proto()
	message.Message = strings.ToValidUTF8(message.GetMessage(), "?") // the message may quote any bytes of the URL
	body, _ := jsonFormat.Marshal(message)                           // without a body, the HTTP status still tells of the error
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(cmp.Or(httpStatus, runtime.HTTPStatusFromCode(s.Code())))
	_, _ = w.Write(body)
}

func (s *Server) serveMetrics(w http.ResponseWriter, r *http.Request) {
	caller, err := s.admit(metricsMethod, s.arrivalOf(r.Context()).Origin)
	if err == nil && len(caller.Loops) > 0 {
		err = fmt.Errorf("%w: the metrics cover all loops", access.ErrDenied)
	}
	t, noRoom := s.room.enter(metricsMethod)
	defer t.release()
	err = cmp.Or(err, noRoom)
	if err != nil {
		writeError(w, withStatus(err))
		return
	}
	s.Telemetry.Metrics.ServeHTTP(w, r)
}
