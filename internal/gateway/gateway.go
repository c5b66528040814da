// Package gateway puts the parts together, and starts and stops them in order.
package gateway

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"sync"
	"syscall"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/config"
	"github.com/hartgate/hartgate/internal/loop"
	"github.com/hartgate/hartgate/internal/plant"
	"github.com/hartgate/hartgate/internal/server"
	"github.com/hartgate/hartgate/internal/store"
	"github.com/hartgate/hartgate/internal/store/journal"
	"github.com/hartgate/hartgate/internal/store/postgres"
)

// Options are what a gateway needs besides its configuration.
type Options struct {
	Version string
	Log     *slog.Logger
	Open    loop.Opener
	// Listening is called once the API takes calls.
	Listening func(http, grpc net.Addr)
}

// Run runs a gateway until the context ends. It then finishes the transactions
// in flight, writes out the journal, and gives PostgreSQL a moment to catch up.
func Run(ctx context.Context, c config.Config, o Options) (err error) {
	// Starting takes a moment, and a stop that comes meanwhile must not leave a migration half done.
	starting := context.WithoutCancel(ctx)
	httpListener, err := listen(starting, c.Listen.HTTP, "http")
	if err != nil {
		return err
	}
	defer func() { _ = httpListener.Close() }()
	grpcListener, err := listen(starting, c.Listen.GRPC, "grpc")
	if err != nil {
		return err
	}
	defer func() { _ = grpcListener.Close() }()

	j, err := journal.Open(starting, c.DataDir, c.Name, o.Log)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, j.Close()) }()
	history := store.Combined{Journal: j}
	if c.Postgres.URL != "" {
		archive, err := postgres.New(string(c.Postgres.URL), c.Name, j, o.Log)
		if err != nil {
			return err
		}
		defer archive.Close()
		defer start(starting, archive.Forward)()
		history.Archive = archive
	}

	remembered, err := j.Devices(starting)
	if err != nil {
		return err
	}
	live := plant.New(c.Name, remembered, j, o.Log)
	api, err := server.New(server.Backend{Plant: live, History: history, Ready: j.Err, Log: o.Log})
	if err != nil {
		return err
	}
	live.Announce(pb.EventKind_EVENT_KIND_GATEWAY_STARTED, "hartgate "+o.Version)
	defer func() {
		live.Announce(pb.EventKind_EVENT_KIND_GATEWAY_STOPPED, "hartgate "+o.Version)
		_ = j.Sync(starting) // so that PostgreSQL gets it; Close reports a failure
	}()
	loops := newLoops(live, o.Open)
	loops.apply(starting, c.Loops)
	defer loops.stop()

	o.Listening(httpListener.Addr(), grpcListener.Addr())
	return api.Serve(ctx, httpListener, grpcListener)
}

// start runs a task until the returned function is called, which waits for it.
func start(ctx context.Context, task func(context.Context)) (stop func()) {
	ctx, cancel := context.WithCancel(ctx)
	var running sync.WaitGroup
	running.Go(func() { task(ctx) })
	return func() { cancel(); running.Wait() }
}

func listen(ctx context.Context, address, key string) (net.Listener, error) {
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", address)
	if errors.Is(err, syscall.EADDRINUSE) {
		return nil, fmt.Errorf("%s is in use; stop the program that has it, or choose another address with --%s or listen.%[2]s", address, key)
	}
	return listener, err
}
