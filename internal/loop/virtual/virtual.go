// Package virtual connects masters to simulated loops in memory, so that tests can run in virtual time.
package virtual

import (
	"context"
	"errors"
	"sync"
	"testing"

	"github.com/hartgate/hartgate/internal/devices/sim"
	"github.com/hartgate/hartgate/internal/lib/testkit"
	"github.com/hartgate/hartgate/internal/loop"
	"github.com/hartgate/hartgate/internal/loop/link"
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
		wire.Do(func() { unplugged = wire.Line.Unplugged })
		if unplugged {
			return nil, errors.New("the port is gone")
		}
		dial := func(ctx context.Context) (link.Port, error) {
			near, far := sim.Pipe()
			switch to.Medium {
			case link.Serial:
				serving.Go(func() { wire.ServeUART(ctx, far) })
				return uart{near}, nil
			case link.SerialOverTCP, link.SerialOverRFC2217:
				serving.Go(func() { wire.ServeClient(ctx, far) })
			default:
				serving.Go(func() { sim.NewServer(wire, 1).Serve(ctx, far) })
			}
			return near, nil
		}
		return link.OpenOver(ctx, dial, to.Medium, s, tap)
	}
}

// uart is a port that marks damaged characters, as a serial port does on Linux.
type uart struct{ *sim.PipeEnd }

func (uart) MarksDamage() bool { return true }

// Inject begins a fault that is written as for the simulate command.
func Inject(tb testing.TB, wire *sim.Loop, text string) (end func()) {
	tb.Helper()
	fault, err := sim.ParseFault(text)
	testkit.Must(tb, err)
	end, err = wire.Inject(fault)
	testkit.Must(tb, err)
	return end
}
