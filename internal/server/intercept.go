package server

import (
	"context"
	"errors"
	"runtime/debug"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/hartgate/hartgate/internal/loop"
	"github.com/hartgate/hartgate/internal/plant"
)

// intercept surrounds every call, from gRPC or REST.
func (s *Server) intercept(ctx context.Context, request any, info *grpc.UnaryServerInfo, handler grpc.UnaryHandler) (response any, err error) {
	defer s.conclude(info.FullMethod, &err)
	return handler(ctx, request)
}

// conclude, when deferred, gives a call's error its status. A panic in one call must not stop the loops.
func (s *Server) conclude(method string, err *error) {
	if cause := recover(); cause != nil {
		s.backend.Log.Error("a call has panicked", "method", method, "cause", cause, "stack", string(debug.Stack()))
		*err = status.Error(codes.Internal, "internal error; the gateway's log has the cause")
	}
	*err = withStatus(*err)
}

var errorCodes = []struct {
	err  error
	code codes.Code
}{
	{context.Canceled, codes.Canceled},
	{context.DeadlineExceeded, codes.DeadlineExceeded},
	{plant.ErrNoDevice, codes.NotFound},
	{plant.ErrAmbiguousTag, codes.FailedPrecondition},
	{loop.ErrUnknownVariable, codes.InvalidArgument},
	{loop.ErrQueueFull, codes.ResourceExhausted},
	{loop.ErrOffline, codes.Unavailable},
	{loop.ErrPortDown, codes.Unavailable},
	{loop.ErrStopped, codes.Unavailable},
	{loop.ErrUnanswered, codes.Unavailable},
	{loop.ErrNotReached, codes.Unavailable},
}

func withStatus(err error) error {
	if _, has := status.FromError(err); has {
		return err
	}
	for _, known := range errorCodes {
		if errors.Is(err, known.err) {
			return status.Error(known.code, err.Error())
		}
	}
	return status.Error(codes.Internal, err.Error())
}

func invalid(format string, args ...any) error {
	return status.Errorf(codes.InvalidArgument, format, args...)
}
