// Package telemetry lets operators see what the gateway does.
package telemetry

import (
	"io"
	"log/slog"
	"slices"
	"sync/atomic"
	"time"
)

const (
	logBacklog   = 4096 // lines
	flushTimeout = time.Second
)

// NewLog returns a logger that never waits for its output, so that a full pipe
// cannot hold up a loop. Lines that do not fit are counted. Call flush last.
func NewLog(out io.Writer, json bool, level slog.Level) (log *slog.Logger, flush func()) {
	handler := func(w io.Writer) slog.Handler {
		if json {
			return slog.NewJSONHandler(w, &slog.HandlerOptions{Level: level})
		}
		return slog.NewTextHandler(w, &slog.HandlerOptions{Level: level})
	}
	queue := &lineQueue{lines: make(chan []byte, logBacklog)}
	done := make(chan struct{})
	go func() {
		defer close(done)
		for line := <-queue.lines; line != nil; line = <-queue.lines {
			_, _ = out.Write(line) // there is nowhere to report a log that fails
			if dropped := queue.dropped.Swap(0); dropped > 0 {
				slog.New(handler(out)).Warn("the log's reader is too slow", "lines_dropped", dropped)
			}
		}
	}()
	return slog.New(handler(queue)), func() {
		limit := time.After(flushTimeout)
		select {
		case queue.lines <- nil:
		case <-limit:
			return
		}
		select {
		case <-done:
		case <-limit:
		}
	}
}

type lineQueue struct {
	lines   chan []byte // nil ends the output
	dropped atomic.Int64
}

func (q *lineQueue) Write(line []byte) (int, error) {
	select {
	case q.lines <- slices.Clone(line):
	default:
		q.dropped.Add(1)
	}
	return len(line), nil
}
