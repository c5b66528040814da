package main

import (
	"context"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/hartgate/hartgate/internal/devices/sim"
	"github.com/hartgate/hartgate/internal/gateway"
	"github.com/hartgate/hartgate/internal/gateway/config"
	. "github.com/hartgate/hartgate/internal/lib/testkit"
	"github.com/hartgate/hartgate/internal/loop"
	"github.com/hartgate/hartgate/internal/loop/link"
	"github.com/hartgate/hartgate/internal/loop/virtual"
)

func background(t *testing.T, task func(context.Context) error) (stop func()) {
	ctx, cancel := context.WithCancel(t.Context())
	var running sync.WaitGroup
	running.Go(func() {
		if err := task(ctx); err != nil {
			t.Error(err)
		}
	})
	stop = func() { cancel(); running.Wait() }
	t.Cleanup(stop)
	return stop
}

func TestEveryReadingIsStoredOnceAcrossStopsOfBoth(t *testing.T) {
	device := sim.NewTransmitter(7, 1, 1)
	device.Variables[1].Signal = sim.Counter()
	wire := sim.NewLoop(device)
	l := loop.NewConfig("a", link.Endpoint{})
	// The long latency keeps a busy machine from losing a reply, which would skip a count.
	l.Addresses, l.Link.Baud, l.Link.Latency, wire.Line.Baud = l.Addresses[1:2], 19200, 250*time.Millisecond, 19200
	c := config.Default()
	c.DataDir, c.Loops = t.TempDir(), []loop.Config{l}
	address, path, open := fmt.Sprint("127.0.0.1:", FreePort(t)), filepath.Join(t.TempDir(), "readings.csv"), virtual.Opener(t, wire)

	serve := func(ctx context.Context) error {
		rest, err := net.Listen("tcp", "127.0.0.1:0")
		Must(t, err)
		rpc, err := net.Listen("tcp", address)
		Must(t, err)
		g, err := gateway.Start(ctx, c, gateway.Options{Log: Log(t), Open: open})
		Must(t, err)
		defer func() { Must(t, g.Close()) }()
		return g.Serve(ctx, rest, rpc)
	}
	record := func(ctx context.Context) error { return run(ctx, address, path) }
	lines := func() []string { content, _ := os.ReadFile(path); return strings.Fields(string(content)) }
	awaitMore := func() {
		had := len(lines())
		Eventually(t, "more is stored", func() bool { return len(lines()) >= had+2 })
	}

	stopGateway, stopClient := background(t, serve), background(t, record)
	awaitMore()
	stopClient()
	whole := lines()
	Must(t, os.WriteFile(path, []byte(strings.Join(whole, "\n")[:len(strings.Join(whole, "\n"))-9]), 0o600)) // as if killed in mid-line
	stopGateway()
	stopGateway, stopClient = background(t, serve), background(t, record)
	awaitMore()
	stopGateway()
	background(t, serve)
	awaitMore()
	stopClient()

	var first int
	for i, line := range lines() {
		var count int
		_, err := fmt.Sscan(strings.Split(line, ",")[8], &count)
		Must(t, err)
		if i == 0 {
			first = count
		}
		Equal(t, line, count, first+i)
	}
}
