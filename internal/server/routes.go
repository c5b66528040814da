package server

import (
	"context"
	"errors"
	"fmt"
	"net/http"

	"github.com/grpc-ecosystem/grpc-gateway/v2/runtime"
	"google.golang.org/grpc"
	"google.golang.org/protobuf/encoding/protojson"

	"github.com/hartgate/hartgate/api"
	pb "github.com/hartgate/hartgate/api/hartgate/v1"
)

func (s *Server) routes(conn grpc.ClientConnInterface) (http.Handler, error) {
	rest := runtime.NewServeMux(
		// With defaults written out, "online": false is there to be seen. An absent value stays absent.
		runtime.WithMarshalerOption(runtime.MIMEWildcard, &runtime.JSONPb{MarshalOptions: protojson.MarshalOptions{EmitDefaultValues: true}}),
		// A tag may hold a slash.
		runtime.WithUnescapingMode(runtime.UnescapingModeAllExceptReserved),
	)
	ctx := context.Background() // registration keeps nothing of it
	err := errors.Join(
		pb.RegisterLoopServiceHandlerClient(ctx, rest, pb.NewLoopServiceClient(conn)),
		pb.RegisterDeviceServiceHandlerClient(ctx, rest, pb.NewDeviceServiceClient(conn)),
		pb.RegisterHistoryServiceHandlerClient(ctx, rest, pb.NewHistoryServiceClient(conn)),
	)
	mux := http.NewServeMux()
	mux.Handle("/v1/", http.MaxBytesHandler(rest, maxRequestBytes))
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { _, _ = fmt.Fprintln(w, "ok") })
	mux.HandleFunc("GET /readyz", func(w http.ResponseWriter, _ *http.Request) {
		if err := s.backend.Ready(); err != nil {
			http.Error(w, err.Error(), http.StatusServiceUnavailable)
			return
		}
		_, _ = fmt.Fprintln(w, "ok")
	})
	mux.HandleFunc("GET /openapi.json", func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		_, _ = w.Write(api.OpenAPI)
	})
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("X-Content-Type-Options", "nosniff")
		w.Header().Set("Cache-Control", "no-store")
		mux.ServeHTTP(w, r)
	}), err
}
