package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/sync/errgroup"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/access"
	"github.com/hartgate/hartgate/internal/config"
	"github.com/hartgate/hartgate/internal/hart"
	"github.com/hartgate/hartgate/internal/link"
	"github.com/hartgate/hartgate/internal/loop"
	"github.com/hartgate/hartgate/internal/modbus"
	"github.com/hartgate/hartgate/internal/mqtt"
	"github.com/hartgate/hartgate/internal/sim"
)

type demoCommand struct {
	gatewayFlags
	Calm      bool   `help:"Run five steady devices, with no past and nothing happening."`
	MQTT      string `name:"mqtt" placeholder:"URL" env:"HARTGATE_DEMO_MQTT" help:"Publish JSON to this broker, such as mqtt://127.0.0.1:1883."`
	Sparkplug string `placeholder:"URL" env:"HARTGATE_DEMO_SPARKPLUG" help:"Publish Sparkplug B to this broker, in the group \"plant\"."`
	Modbus    string `placeholder:"ADDR" help:"Serve Modbus TCP on this address, such as 127.0.0.1:5020, with a slot for each device."`
}

// demoTags are the tags of the demo's devices, in the order of their Modbus slots.
var demoTags = []string{"AT-101", "AT-102", "PT-103", "AT-201", "AT-202"}

// addOutlets returns lines that say where they are.
func (d demoCommand) addOutlets(cfg *config.Config) (lines string, err error) {
	for _, wanted := range []struct {
		flag, url, topics string
		format            mqtt.Format
	}{{"--mqtt", d.MQTT, "hart/demo/#", mqtt.JSON}, {"--sparkplug", d.Sparkplug, "spBv1.0/plant/#", mqtt.Sparkplug}} {
		if wanted.url == "" {
			continue
		}
		b, err := config.NewBroker(cfg.Name, wanted.url, wanted.format)
		if err != nil {
			return "", fmt.Errorf("%s: %w", wanted.flag, err)
		}
		b.Group = "plant"
		cfg.Brokers = append(cfg.Brokers, b)
		lines += fmt.Sprintf("  MQTT         %s on %s\n", wanted.topics, b.Address)
	}
	if d.Modbus == "" {
		return lines, nil
	}
	cfg.Modbus = modbus.NewConfig(d.Modbus)
	for number, tag := range demoTags {
		cfg.Modbus.Slots = append(cfg.Modbus.Slots, modbus.Slot{Number: number, Tag: tag})
	}
	lines += fmt.Sprintf("  Modbus TCP   %s, with %s in the slots from 0\n", d.Modbus, strings.Join(demoTags, ", "))
	return lines, config.CheckModbusAddress(d.Modbus, d.AllowPlaintext, "--allow-plaintext")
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
	outlets, err := d.addOutlets(&cfg)
	if err != nil {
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
	return d.runGateway(ctx, c, cfg, hooks{open: plant.open, simulated: true, listening: func(url, grpc string) {
		c.printf("%s", demoBanner{url: url, grpc: grpc, outlets: outlets, token: token})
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
