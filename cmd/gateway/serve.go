package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"

	"github.com/hartgate/hartgate/internal/config"
	"github.com/hartgate/hartgate/internal/devices/profile"
	"github.com/hartgate/hartgate/internal/gateway"
	"github.com/hartgate/hartgate/internal/link"
	"github.com/hartgate/hartgate/internal/loop"
	"github.com/hartgate/hartgate/internal/telemetry"
)

// gatewayFlags override the configuration, for serve and demo alike.
type gatewayFlags struct {
	HTTP      string     `name:"http" placeholder:"ADDR" help:"Address for REST (default 127.0.0.1:8080)."`
	GRPC      string     `name:"grpc" placeholder:"ADDR" help:"Address for gRPC (default 127.0.0.1:9090)."`
	DataDir   string     `placeholder:"DIR" help:"Directory of the journal."`
	Postgres  string     `placeholder:"URL" env:"HARTGATE_POSTGRES_URL" help:"PostgreSQL database to keep history in."`
	LogLevel  slog.Level `placeholder:"LEVEL" help:"debug, info (the default), warn or error."`
	LogFormat string     `enum:"text,json" default:"text" help:"text or json."`
}

func (f gatewayFlags) override(c *config.Config) error {
	c.Listen.HTTP, c.Listen.GRPC = cmp.Or(f.HTTP, c.Listen.HTTP), cmp.Or(f.GRPC, c.Listen.GRPC)
	c.DataDir, c.Postgres.URL = cmp.Or(f.DataDir, c.DataDir), cmp.Or(config.Secret(f.Postgres), c.Postgres.URL)
	return errors.Join(config.CheckAddress(c.Listen.HTTP), config.CheckAddress(c.Listen.GRPC))
}

// runGateway adds the log and the version to the options.
func (f gatewayFlags) runGateway(ctx context.Context, c console, cfg config.Config, o gateway.Options) error {
	log, flush := telemetry.NewLog(c.err, f.LogFormat == "json", f.LogLevel)
	defer flush()
	o.Log, o.Version = log, programVersion()
	return gateway.Run(ctx, cfg, o)
}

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
	return s.runGateway(ctx, c, cfg, gateway.Options{Open: link.Open, Listening: func(http, grpc net.Addr) {
		c.printf("REST on http://%s, gRPC on %s\n", http, grpc)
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

type checkCommand struct {
	Config string `placeholder:"FILE" help:"Configuration file. The profiles that it names are checked too."`
	profileFlags
}

func (k checkCommand) Run(c console) error {
	if k.Config+k.Profiles == "" {
		return fmt.Errorf("give --config FILE or --profiles DIR; %w", errUsage)
	}
	if k.Profiles != "" {
		if _, err := profile.Load(k.Profiles); err != nil {
			return err
		}
		c.printf("The profiles in %s are valid.\n", k.Profiles)
	}
	if k.Config == "" {
		return nil
	}
	cfg, err := config.Load(k.Config)
	if err != nil {
		return err
	}
	c.printf("%s is valid.\n", k.Config)
	for _, l := range cfg.Loops {
		c.printf("  %s: %s master on %s, addresses %s\n", l.Name, l.Link.Master, l.Endpoint, config.FormatAddresses(l.Addresses))
	}
	return nil
}
