package main

import (
	"context"
	"errors"
	"log/slog"
	"path/filepath"

	"golang.org/x/sync/errgroup"

	"github.com/hartgate/hartgate/internal/devices/sim"
	"github.com/hartgate/hartgate/internal/gateway/demo"
	"github.com/hartgate/hartgate/internal/loop"
	"github.com/hartgate/hartgate/internal/loop/link"
)

// demoWiring serves the simulated loops on pseudo-terminals, or in memory where the system has none.
type demoWiring struct {
	dir   string // for the links to the terminals
	tasks errgroup.Group
	pipes map[string]*sim.Loop
}

// serve runs the plant until the context ends, and returns its loops as the gateway is to poll them.
func (w *demoWiring) serve(ctx context.Context, plant *demo.Plant, log *slog.Logger) (loops []loop.Config, err error) {
	for _, section := range plant.Sections {
		endpoint, err := w.add(ctx, section)
		if err != nil {
			return nil, err
		}
		loops = append(loops, demo.LoopConfig(section.Name, endpoint))
	}
	w.tasks.Go(func() error {
		err := plant.Run(ctx)
		if err != nil {
			log.Error("nothing more happens in the simulated plant", "error", err)
		}
		return err
	})
	return loops, nil
}

func (w *demoWiring) add(ctx context.Context, section sim.Section) (link.Endpoint, error) {
	endpoint := link.Endpoint{Address: filepath.Join(w.dir, section.Name)}
	terminal, err := sim.OpenTerminal(endpoint.Address)
	switch {
	case errors.Is(err, sim.ErrNoTerminal):
		endpoint.Address = section.Name + " (in memory)"
		w.pipes[endpoint.Address] = section.Loop
	case err != nil:
		return endpoint, err
	default:
		w.tasks.Go(func() error { return terminal.Serve(ctx, section.Loop) })
	}
	return endpoint, nil
}

func (w *demoWiring) open(ctx context.Context, to link.Endpoint, s link.Settings, tap link.Tap) (link.Link, error) {
	wire, inMemory := w.pipes[to.Address]
	if !inMemory {
		return link.Open(ctx, to, s, tap)
	}
	near, far := sim.Pipe()
	w.tasks.Go(func() error { wire.Serve(context.WithoutCancel(ctx), far); return nil }) // until the master closes its end
	return link.NewBus(near, s, tap), nil
}
