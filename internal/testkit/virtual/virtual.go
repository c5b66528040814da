// Package virtual connects masters to simulated loops in memory, so that tests can run in virtual time.
package virtual

import (
	"context"
	"errors"
	"sync"
	"testing"

	"github.com/hartgate/hartgate/internal/link"
	"github.com/hartgate/hartgate/internal/loop"
	"github.com/hartgate/hartgate/internal/sim"
	"github.com/hartgate/hartgate/internal/testkit"
)

// Go runs a task until the test ends.
func Go(tb testing.TB, task func(context.Context)) {
	var running sync.WaitGroup
	tb.Cleanup(running.Wait)
	running.Go(func() { task(tb.Context()) })
}

// Opener opens links to a simulated loop: as a wire, or through a HART-IP server, as the endpoint says.
func Opener(tb testing.TB, wire *sim.Loop) loop.Opener {
	var serving sync.WaitGroup
	tb.Cleanup(serving.Wait)
	return func(ctx context.Context, to link.Endpoint, s link.Settings, tap link.Tap) (link.Link, error) {
		unplugged := false
		if wire.Do(func() { unplugged = wire.Line.Unplugged }); unplugged {
			return nil, errors.New("the port is gone")
		}
		near, far := sim.Pipe()
		if to.Medium.IsWire() {
			serving.Go(func() { wire.Serve(ctx, far) })
			return link.NewBus(near, s, tap), nil
		}
		serving.Go(func() { sim.NewServer(wire, 1).Serve(ctx, far) })
		return link.NewSession(near, s, tap)
	}
}

// Inject begins a fault that is written as for the simulate command.
func Inject(tb testing.TB, wire *sim.Loop, text string) (end func()) {
	tb.Helper()
	fault, err := sim.ParseFault(text)
	testkit.Must(tb, err)
	end, err = wire.Inject(fault)
	testkit.Must(tb, err)
	return end
}
