// Package server serves the API over gRPC, and over REST through grpc-gateway.
// Both go through the same services and the same checks.
package server

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"net/http"
	"time"

	"golang.org/x/sync/errgroup"
	"google.golang.org/grpc"
	"google.golang.org/grpc/health"
	"google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/keepalive"
	"google.golang.org/grpc/reflection"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/plant"
	"github.com/hartgate/hartgate/internal/store"
)

// Limits of the listeners.
const (
	maxRequestBytes = 1 << 20
	maxHeaderBytes  = 32 << 10
	maxCallsPerConn = 1024
	headerTimeout   = 10 * time.Second
	idleTimeout     = 2 * time.Minute
	// drainTimeout is how long calls in progress have to finish when the server stops.
	drainTimeout = 3 * time.Second
)

// Backend is what the services answer from.
type Backend struct {
	Plant   *plant.Plant
	History store.Combined
	// Ready says why the gateway cannot do its job, if it cannot.
	Ready func() error
	Log   *slog.Logger
}

// Server is the API.
type Server struct {
	backend Backend
	grpc    *grpc.Server
	health  *health.Server
	http    *http.Server
}

// New builds the services.
func New(backend Backend) (*Server, error) {
	s := &Server{backend: backend, health: health.NewServer()}
	s.grpc = grpc.NewServer(
		grpc.UnaryInterceptor(s.intercept),
		grpc.MaxRecvMsgSize(maxRequestBytes), grpc.MaxHeaderListSize(maxHeaderBytes),
		grpc.MaxConcurrentStreams(maxCallsPerConn), grpc.ConnectionTimeout(headerTimeout),
		grpc.KeepaliveParams(keepalive.ServerParameters{Time: time.Minute}),
		grpc.KeepaliveEnforcementPolicy(keepalive.EnforcementPolicy{MinTime: 5 * time.Second, PermitWithoutStream: true}),
	)
	local := newLocalConn(s.intercept)
	for _, registrar := range []grpc.ServiceRegistrar{s.grpc, local} {
		pb.RegisterLoopServiceServer(registrar, loopService{Backend: backend})
		pb.RegisterDeviceServiceServer(registrar, deviceService{Backend: backend})
		pb.RegisterHistoryServiceServer(registrar, historyService{Backend: backend})
	}
	for name := range s.grpc.GetServiceInfo() {
		s.health.SetServingStatus(name, grpc_health_v1.HealthCheckResponse_SERVING)
	}
	grpc_health_v1.RegisterHealthServer(s.grpc, s.health)
	reflection.Register(s.grpc)

	handler, err := s.routes(local)
	s.http = &http.Server{
		Handler: handler, ReadHeaderTimeout: headerTimeout, IdleTimeout: idleTimeout, MaxHeaderBytes: maxHeaderBytes,
		ErrorLog: slog.NewLogLogger(backend.Log.Handler(), slog.LevelDebug),
	}
	return s, err
}

// Serve runs until the context ends or a listener fails, and then gives calls in progress a moment to finish.
func (s *Server) Serve(ctx context.Context, httpListener, grpcListener net.Listener) error {
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error { return unless(s.grpc.Serve(grpcListener), grpc.ErrServerStopped) })
	group.Go(func() error { return unless(s.http.Serve(httpListener), http.ErrServerClosed) })
	<-ctx.Done()

	s.health.Shutdown()
	draining, cancel := context.WithTimeout(context.WithoutCancel(ctx), drainTimeout)
	defer cancel()
	defer context.AfterFunc(draining, func() { s.grpc.Stop(); _ = s.http.Close() })()
	group.Go(func() error { s.grpc.GracefulStop(); return nil })
	group.Go(func() error { return unless(s.http.Shutdown(draining), context.DeadlineExceeded) })
	return group.Wait()
}

func unless(err, expected error) error {
	if errors.Is(err, expected) {
		return nil
	}
	return err
}
