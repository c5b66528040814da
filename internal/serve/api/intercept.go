package api

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"reflect"
	"runtime/debug"
	"strings"
	"sync"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/peer"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	"github.com/hartgate/hartgate/internal/plant/access"
)

// recheckEvery is how soon a stream ends after its token has been withdrawn.
const recheckEvery = 5 * time.Second

// arrival is how a call has come in. REST puts it in the context, where no header can forge it.
type arrival struct {
	access.Origin
	traceParent string
}

type arrivalKey struct{}

func (s *Server) arrivalOf(ctx context.Context) arrival {
	if a, isREST := ctx.Value(arrivalKey{}).(arrival); isREST {
		return a
	}
	values := func(name string) []string { return metadata.ValueFromIncomingContext(ctx, strings.ToLower(name)) }
	header := func(name string) string {
		all := values(name)
		if len(all) == 0 {
			return ""
		}
		return all[0]
	}
	origin := access.Origin{Authorization: header("authorization"), Host: header(":authority"), Loopback: s.grpcOnLoopback, Forwarding: access.ReadForwarding(values)}
	a := arrival{origin, header("traceparent")}
	if p, ok := peer.FromContext(ctx); ok {
		a.Address = p.Addr.String()
		if info, ok := p.AuthInfo.(credentials.TLSInfo); ok {
			a.Certificate = certificateOf(&info.State)
		}
	}
	return a
}

func certificateOf(state *tls.ConnectionState) string {
	if state == nil || len(state.VerifiedChains) == 0 {
		return ""
	}
	return state.VerifiedChains[0][0].Subject.String()
}

// admit is the one check that every call passes.
func (s *Server) admit(method string, origin access.Origin) (access.Caller, error) {
	role, declared := roles[method]
	caller, err := s.Policy().Identify(origin)
	switch {
	case !declared:
		return caller, fmt.Errorf("%w: %s has no role declared", access.ErrDenied, method)
	case role == anyone:
		return caller, nil
	case err != nil:
		return caller, err
	}
	return caller, caller.Need(role)
}

// A denied request is decoded for its audit record only if it is this small.
const glimpseBytes, glimpseValues = 4 << 10, 200

func isSmallEnoughToGlimpse(bytes, values int) bool {
	return bytes <= glimpseBytes && values <= glimpseValues
}

// checkCaller turns a caller away before the request is read. A denied change is recorded with what glimpse gives of it.
func (s *Server) checkCaller(ctx context.Context, method string, glimpse func() proto.Message) (err error) {
	a := s.arrivalOf(ctx)
	caller, err := s.admit(method, a.Origin)
	if err == nil {
		return nil
	}
	ctx, end := s.Telemetry.Call(ctx, method, a.traceParent)
	defer s.conclude(method, end, &err)
	if roles[method] >= writer {
		s.Control.Deny(ctx, caller, glimpse(), err)
	}
	return err
}

// interceptCall checks the caller again, since the request may have taken a while to arrive.
func (s *Server) interceptCall(ctx context.Context, request any, info *grpc.UnaryServerInfo, handler grpc.UnaryHandler) (response any, err error) {
	a := s.arrivalOf(ctx)
	ctx, end := s.Telemetry.Call(ctx, info.FullMethod, a.traceParent)
	defer s.conclude(info.FullMethod, end, &err)
	caller, err := s.admit(info.FullMethod, a.Origin)
	if err == nil {
		response, err = answerInRoom(ctx, info.FullMethod, request, func() (any, error) { return handler(access.With(ctx, caller), request) })
	}
	if errors.Is(err, access.ErrDenied) || errors.Is(err, access.ErrUnauthenticated) {
		s.Control.Deny(ctx, caller, request, err)
	}
	return response, err
}

var errStopping = status.Error(codes.Unavailable, "the gateway is stopping")

func (s *Server) interceptStream(service any, stream grpc.ServerStream, info *grpc.StreamServerInfo, handler grpc.StreamHandler) (err error) {
	a := s.arrivalOf(stream.Context())
	ctx, end := s.Telemetry.Call(stream.Context(), info.FullMethod, a.traceParent)
	defer s.conclude(info.FullMethod, end, &err)
	caller, err := s.admit(info.FullMethod, a.Origin)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithCancelCause(access.With(ctx, caller))
	defer cancel(nil)
	err = reserveStream(ctx, info.FullMethod, cancel)
	if err != nil {
		return err
	}
	callOffStop := context.AfterFunc(s.serving, func() { cancel(errStopping) })
	defer callOffStop()
	endWatch := watchStream(func() error { return s.recheck(info.FullMethod, a.Origin, caller) }, cancel)
	defer endWatch()
	err = handler(service, contextStream{stream, ctx})
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	return err
}

// watchStream ends a stream once check fails. It uses a timer, since a goroutine for each of thousands of streams takes megabytes.
func watchStream(check func() error, end context.CancelCauseFunc) (stop func()) {
	var mu sync.Mutex
	var timer *time.Timer
	isStopped := false
	mu.Lock()
	defer mu.Unlock()
	timer = time.AfterFunc(recheckEvery, func() {
		mu.Lock()
		defer mu.Unlock()
		if isStopped {
			return
		}
		err := check()
		if err != nil {
			end(err)
			return
		}
		timer.Reset(recheckEvery)
	})
	return func() {
		mu.Lock()
		defer mu.Unlock()
		isStopped = true
		timer.Stop()
	}
}

// recheck returns why a stream's caller may no longer have it.
func (s *Server) recheck(method string, origin access.Origin, admitted access.Caller) error {
	caller, err := s.admit(method, origin)
	if err != nil {
		return err
	}
	if !reflect.DeepEqual(caller.Loops, admitted.Loops) {
		return status.Error(codes.Unavailable, "the token's loops have changed; connect again")
	}
	return nil
}

type contextStream struct {
	grpc.ServerStream
	ctx context.Context
}

func (s contextStream) Context() context.Context { return s.ctx }

// conclude, when deferred, gives a call's error its status. A panic in one call must not stop the loops.
func (s *Server) conclude(method string, end func(codes.Code), err *error) {
	if cause := recover(); cause != nil {
		s.Log.Error("a call has panicked", "method", method, "cause", cause, "stack", string(debug.Stack()))
		*err = status.Error(codes.Internal, "internal error; the gateway's log has the cause")
	}
	*err = withStatus(*err)
	end(status.Code(*err))
}
