package main

import (
	"context"
	"fmt"

	"github.com/hartgate/hartgate/internal/devices/profile"
	"github.com/hartgate/hartgate/internal/gateway/config"
	"github.com/hartgate/hartgate/internal/loop/link"
)

type serveCommand struct {
	Config string   `xor:"source" placeholder:"FILE" help:"Configuration file."`
	Port   []string `xor:"source" sep:"none" placeholder:"PORT" help:"A loop's port, for running without a file. May be repeated."`
	portFlags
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
	case s.Config != "" && (s.portFlags != portFlags{} || s.Profiles != ""):
		return cfg, fmt.Errorf("--addresses, --profiles and the port's settings go with --port, and a file has its own; %w", errUsage)
	case s.Config != "":
		cfg, err = config.Load(s.Config)
		if err != nil {
			return cfg, err
		}
	case len(s.Port) == 0:
		return cfg, fmt.Errorf("give --config FILE or --port PORT; %w", errUsage)
	default:
		cfg = config.Default()
		cfg.Profiles, err = profile.Load(s.Profiles)
		if err != nil {
			return cfg, err
		}
	}
	for i, port := range s.Port {
		l, err := s.loop(fmt.Sprint("loop", i+1), port, cfg.Profiles)
		if err != nil {
			return cfg, err
		}
		if keysInVain(l) {
			return cfg, fmt.Errorf("%s; %w", rtsIsLocal, errUsage)
		}
		cfg.Loops = append(cfg.Loops, l)
	}
	return cfg, s.override(&cfg)
}
