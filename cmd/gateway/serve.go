package main

import (
	"context"
	"fmt"

	"github.com/hartgate/hartgate/internal/config"
	"github.com/hartgate/hartgate/internal/devices/profile"
	"github.com/hartgate/hartgate/internal/link"
	"github.com/hartgate/hartgate/internal/loop"
)

type serveCommand struct {
	Config    string   `xor:"source" placeholder:"FILE" help:"Configuration file."`
	Port      []string `xor:"source" sep:"none" placeholder:"PORT" help:"A loop's port, for running without a file. May be repeated."`
	Addresses string   `placeholder:"LIST" help:"Poll addresses for --port, as in 1-5,9 (default 0-63)."`
	profileFlags
	gatewayFlags
}

func (s serveCommand) Run(ctx context.Context, c console) error {
	cfg, err := s.load()
	if err != nil {
		return err
	}
	return s.runGateway(ctx, c, cfg, hooks{open: link.Open, reload: s.load, listening: func(url, grpc string) {
		c.printf("Console and REST on %s, gRPC on %s\n", url, grpc)
	}})
}

func (s serveCommand) load() (cfg config.Config, err error) {
	switch {
	case s.Config != "" && s.Addresses+s.Profiles != "":
		return cfg, fmt.Errorf("--addresses and --profiles go with --port, and a file has its own; %w", errUsage)
	case s.Config != "":
		if cfg, err = config.Load(s.Config); err != nil {
			return cfg, err
		}
	case len(s.Port) == 0:
		return cfg, fmt.Errorf("give --config FILE or --port PORT; %w", errUsage)
	default:
		cfg = config.Default()
		if cfg.Profiles, err = profile.Load(s.Profiles); err != nil {
			return cfg, err
		}
	}
	for i, port := range s.Port {
		l, err := loopFromFlags(fmt.Sprint("loop", i+1), port, s.Addresses, cfg.Profiles)
		if err != nil {
			return cfg, err
		}
		cfg.Loops = append(cfg.Loops, l)
	}
	return cfg, s.override(&cfg)
}

func loopFromFlags(name, port, addresses string, profiles *profile.Catalog) (loop.Config, error) {
	endpoint, err := link.ParseEndpoint(port)
	c := loop.NewConfig(name, endpoint)
	c.Profiles = profiles
	if err == nil && addresses != "" {
		c.Addresses, err = config.ParseAddresses(addresses)
	}
	return c, err
}
