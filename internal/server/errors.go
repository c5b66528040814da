package server

import (
	"context"
	"errors"
	"strings"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/hartgate/hartgate/internal/access"
	"github.com/hartgate/hartgate/internal/control"
	"github.com/hartgate/hartgate/internal/feed"
	"github.com/hartgate/hartgate/internal/loop"
	"github.com/hartgate/hartgate/internal/parameters"
	"github.com/hartgate/hartgate/internal/plant"
	"github.com/hartgate/hartgate/internal/store/journal"
)

var errorCodes = []struct {
	err  error
	code codes.Code
}{
	{context.Canceled, codes.Canceled},
	{context.DeadlineExceeded, codes.DeadlineExceeded},
	{access.ErrUnauthenticated, codes.Unauthenticated},
	{access.ErrDenied, codes.PermissionDenied},
	{plant.ErrNoDevice, codes.NotFound},
	{plant.ErrAmbiguousTag, codes.FailedPrecondition},
	{parameters.ErrNoLogbook, codes.NotFound},
	{feed.ErrBadCursor, codes.InvalidArgument},
	{feed.ErrExpired, codes.OutOfRange},
	{loop.ErrUnknownVariable, codes.InvalidArgument},
	{loop.ErrQueueFull, codes.ResourceExhausted},
	{journal.ErrUnavailable, codes.Unavailable},
	{loop.ErrOffline, codes.Unavailable},
	{loop.ErrPortDown, codes.Unavailable},
	{loop.ErrStopped, codes.Unavailable},
	{loop.ErrUnanswered, codes.Unavailable},
	{loop.ErrNotReached, codes.Unavailable},
}

// maxMessage keeps an error that quotes its request within what clients take in a trailer.
const maxMessage = 2000

func withStatus(err error) error {
	if err == nil {
		return nil
	}
	s, has := status.FromError(err)
	text := s.Message()
	if len(text) > maxMessage {
		text = text[:maxMessage] + "…"
	}
	code := s.Code()
	if !has {
		code = codeOf(err)
	}
	s = status.New(code, strings.ToValidUTF8(text, "?"))
	if failure, ok := errors.AsType[*control.Failure](err); ok && failure.Record != nil {
		if detailed, err := s.WithDetails(failure.Record); err == nil {
			s = detailed
		}
	}
	return s.Err()
}

func codeOf(err error) codes.Code {
	if failure, ok := errors.AsType[*control.Failure](err); ok {
		return failure.Code
	}
	if refusal, ok := errors.AsType[parameters.Refusal](err); ok {
		return control.RefusalCode(refusal)
	}
	for _, known := range errorCodes {
		if errors.Is(err, known.err) {
			return known.code
		}
	}
	return codes.Internal
}

func invalid(format string, args ...any) error {
	return status.Errorf(codes.InvalidArgument, format, args...)
}
