package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"os/signal"
	"sync"
	"syscall"

	"github.com/hartgate/hartgate/internal/gateway"
	"github.com/hartgate/hartgate/internal/gateway/config"
	"github.com/hartgate/hartgate/internal/gateway/telemetry"
	"github.com/hartgate/hartgate/internal/loop"
)

// storeFlags override where the configuration has the stores.
type storeFlags struct {
	DataDir  string `placeholder:"DIR" help:"Directory of the journal."`
	Postgres string `placeholder:"URL" env:"HARTGATE_POSTGRES_URL" help:"PostgreSQL database that keeps history."`
}

func (f storeFlags) overrideStores(c *config.Config) {
	c.DataDir, c.Postgres.URL = cmp.Or(f.DataDir, c.DataDir), cmp.Or(config.Secret(f.Postgres), c.Postgres.URL)
}

// gatewayFlags override the configuration, for serve and demo alike.
type gatewayFlags struct {
	HTTP           string `name:"http" placeholder:"ADDR" help:"Address for the console and REST (default 127.0.0.1:8080)."`
	GRPC           string `name:"grpc" placeholder:"ADDR" help:"Address for gRPC (default 127.0.0.1:9090)."`
	AllowPlaintext bool   `help:"Allow an address beyond loopback without TLS."`
	AnonymousRead  bool   `help:"Allow reading without a token, also beyond loopback."`
	storeFlags
	LogLevel  slog.Level `placeholder:"LEVEL" help:"debug, info (the default), warn or error."`
	LogFormat string     `enum:"text,json" default:"text" help:"text or json."`
}

func (f gatewayFlags) override(c *config.Config) error {
	f.overrideStores(c)
	c.Listen.HTTP, c.Listen.GRPC = cmp.Or(f.HTTP, c.Listen.HTTP), cmp.Or(f.GRPC, c.Listen.GRPC)
	c.Listen.AllowPlaintext = c.Listen.AllowPlaintext || f.AllowPlaintext
	if f.AnonymousRead {
		c.Access.AnonymousRead = new(true)
	}
	return c.Listen.Check()
}

// hooks are where serve and demo differ.
type hooks struct {
	open      loop.Opener
	simulated bool
	// prepare runs once the addresses are the gateway's, and before it opens its stores. It may be nil.
	prepare func(context.Context, *config.Config, *slog.Logger) error
	// started runs once the loops do, and before the API answers. It may be nil.
	started   func(context.Context, *gateway.Gateway)
	reload    func() (config.Config, error) // nil if SIGHUP is not handled
	listening func(url, grpc string)
}

func (f gatewayFlags) runGateway(ctx context.Context, c console, cfg config.Config, h hooks) (err error) {
	hangups := make(chan os.Signal, 1)
	if h.reload != nil {
		signal.Notify(hangups, syscall.SIGHUP)
		defer signal.Stop(hangups)
	}
	log, flush := telemetry.NewLog(c.err, f.LogFormat == "json", f.LogLevel)
	defer flush()
	// The listeners come first, so that a second gateway started by mistake sends nothing on any loop.
	httpListener, err := listen(ctx, cfg.Listen.HTTP, "http")
	if err != nil {
		return err
	}
	defer func() { _ = httpListener.Close() }()
	grpcListener, err := listen(ctx, cfg.Listen.GRPC, "grpc")
	if err != nil {
		return err
	}
	defer func() { _ = grpcListener.Close() }()
	if h.prepare != nil {
		err = h.prepare(ctx, &cfg, log)
		if err != nil {
			return err
		}
	}
	g, err := gateway.Start(ctx, cfg, gateway.Options{Version: programVersion(), Log: log, Open: h.open, Simulated: h.simulated})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, g.Close()) }()
	if h.started != nil {
		h.started(ctx, g)
	}

	ctx, stop := context.WithCancel(ctx)
	var background sync.WaitGroup
	defer func() { stop(); background.Wait() }()
	background.Go(func() { reloadOnSignal(ctx, hangups, g, h.reload, log) })
	background.Go(func() { g.LimitMemory(ctx) })
	h.listening(either(cfg.Listen.TLS == nil, "http://", "https://")+httpListener.Addr().String(), grpcListener.Addr().String())
	return g.Serve(ctx, httpListener, grpcListener)
}

const notReloaded = "the configuration is not reloaded; the old one stays"

// reloadOnSignal lets a good file take over from a reload that is waiting for a change, so that a token is withdrawn at once.
func reloadOnSignal(ctx context.Context, signals <-chan os.Signal, g *gateway.Gateway, load func() (config.Config, error), log *slog.Logger) {
	endLast := func() {}
	defer func() { endLast() }()
	for {
		select {
		case <-signals:
		case <-ctx.Done():
			return
		}
		next, err := load()
		if err == nil {
			err = g.CheckReload(next)
		}
		if err != nil {
			log.Error(notReloaded, "error", err)
			continue
		}
		endLast()
		waiting, cancel := context.WithCancel(ctx)
		var current sync.WaitGroup
		current.Go(func() { reload(waiting, g, next, log) })
		endLast = func() {
			cancel()
			current.Wait()
		}
	}
}

func reload(ctx context.Context, g *gateway.Gateway, next config.Config, log *slog.Logger) {
	ignored, err := g.Reload(ctx, next)
	switch {
	case errors.Is(err, context.Canceled):
	case err != nil:
		log.Error(notReloaded, "error", err)
	case ignored != nil:
		log.Warn("the configuration is reloaded, except for changes that need a restart", "keys", ignored)
	default:
		log.Info("the configuration is reloaded")
	}
}

func listen(ctx context.Context, address, key string) (net.Listener, error) {
	listener, err := new(net.ListenConfig).Listen(context.WithoutCancel(ctx), "tcp", address)
	if errors.Is(err, syscall.EADDRINUSE) {
		return nil, fmt.Errorf("%s is in use; stop the program that has it, or choose another address with --%s or listen.%[2]s", address, key)
	}
	return listener, err
}
