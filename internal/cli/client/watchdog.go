package client

import (
	"context"
	"errors"
	"io"
	"time"
)

// silence is the error of a connection that has brought nothing for so long.
type silence time.Duration

func (s silence) Error() string { return "nothing has come for " + time.Duration(s).String() }

// watchedBody is an answer whose request is broken off when the gateway stays silent.
// The time between two reads does not count, so that a slow consumer is no fault of the gateway.
type watchedBody struct {
	client *Client
	ctx    context.Context
	cancel context.CancelCauseFunc
	limit  time.Duration
	timer  *time.Timer
	source io.ReadCloser // nil until the headers have come
}

func newWatchedBody(ctx context.Context, c *Client, limit time.Duration) *watchedBody {
	b := &watchedBody{client: c, limit: limit}
	b.ctx, b.cancel = context.WithCancelCause(ctx)
	b.timer = time.AfterFunc(limit, func() { b.cancel(silence(limit)) })
	return b
}

// Read fails with a NoAnswer.
func (b *watchedBody) Read(p []byte) (int, error) {
	b.timer.Reset(b.limit)
	n, err := b.source.Read(p)
	b.timer.Stop()
	if err != nil && !errors.Is(err, io.EOF) {
		err = b.client.noAnswer(b.causeOf(err), true)
	}
	return n, err
}

// causeOf prefers the reason for which the request was broken off to the error that has come of that.
func (b *watchedBody) causeOf(err error) error {
	if quiet, isSilence := errors.AsType[silence](context.Cause(b.ctx)); isSilence {
		return quiet
	}
	if b.ctx.Err() != nil {
		return b.ctx.Err()
	}
	return err
}

func (b *watchedBody) Close() error {
	b.timer.Stop()
	defer b.cancel(nil)
	if b.source == nil {
		return nil
	}
	return b.source.Close()
}
