package main

import (
	"context"
	"errors"
	"os"
	"path/filepath"

	"golang.org/x/sync/errgroup"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/access"
	"github.com/hartgate/hartgate/internal/config"
	"github.com/hartgate/hartgate/internal/hart"
	"github.com/hartgate/hartgate/internal/link"
	"github.com/hartgate/hartgate/internal/loop"
	"github.com/hartgate/hartgate/internal/sim"
)

type demoCommand struct {
	gatewayFlags
}

func (d demoCommand) Run(ctx context.Context, c console) error {
	dir, err := os.MkdirTemp("", "hartgate-demo-")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(dir) }()
	cfg := config.Default()
	cfg.Name, cfg.DataDir = "demo", dir
	if err := d.override(&cfg); err != nil {
		return err
	}

	// The plant outlasts the gateway, so that stopping looks like no fault.
	simulating, stop := context.WithCancel(context.WithoutCancel(ctx))
	plant := demoPlant{pipes: map[string]*sim.Loop{}}
	defer func() { stop(); _ = plant.tasks.Wait() }()
	sections, err := sim.DemoPlant()
	if err != nil {
		return err
	}
	for _, section := range sections {
		l, err := plant.add(simulating, filepath.Join(dir, section.Name), section)
		if err != nil {
			return err
		}
		cfg.Loops = append(cfg.Loops, l)
	}
	token, hash := access.NewToken()
	cfg.Access.Tokens = map[access.Hash]access.Grant{hash: {Name: "demo", Role: pb.Role_ROLE_ADMIN}}
	return d.runGateway(ctx, c, cfg, hooks{open: plant.open, listening: func(url, grpc string) {
		c.printf(`A simulated plant is running. Ctrl-C stops it.

  Console      %s/
  REST         %[1]s/v1/devices
  OpenAPI      %[1]s/openapi.json
  gRPC         %s
  Write token  %s

`, url, grpc, token)
	}})
}

// demoPlant serves the simulated loops on pseudo-terminals, or in memory where the system has none.
type demoPlant struct {
	tasks errgroup.Group
	pipes map[string]*sim.Loop
}

func (p *demoPlant) add(ctx context.Context, path string, section sim.Section) (loop.Config, error) {
	c := loop.NewConfig(section.Name, link.Endpoint{Address: path})
	c.Addresses = []hart.PollAddress{1, 2, 3, 4}
	terminal, err := sim.OpenTerminal(path)
	switch {
	case errors.Is(err, sim.ErrNoTerminal):
		c.Endpoint.Address = section.Name + " (in memory)"
		p.pipes[c.Endpoint.Address] = section.Loop
	case err != nil:
		return c, err
	default:
		p.tasks.Go(func() error { return terminal.Serve(ctx, section.Loop) })
	}
	return c, nil
}

func (p *demoPlant) open(ctx context.Context, to link.Endpoint, s link.Settings, tap link.Tap) (link.Link, error) {
	wire, inMemory := p.pipes[to.Address]
	if !inMemory {
		return link.Open(ctx, to, s, tap)
	}
	near, far := sim.Pipe()
	p.tasks.Go(func() error { wire.Serve(context.WithoutCancel(ctx), far); return nil }) // until the master closes its end
	return link.NewBus(near, s, tap), nil
}
