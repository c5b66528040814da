// Package inmemory serves HTTP without sockets, so that its clients can be tested in virtual time.
package inmemory

import (
	"context"
	"net"
	"net/http"
	"sync"
	"testing"
)

// pipes is a listener on loopback whose connections are pipes.
type pipes struct {
	waiting chan net.Conn
	open    context.Context
	shut    context.CancelFunc
}

// Listen returns a listener, and a function that connects to it whatever the address.
func Listen() (net.Listener, func(ctx context.Context, network, address string) (net.Conn, error)) {
	p := &pipes{waiting: make(chan net.Conn)}
	p.open, p.shut = context.WithCancel(context.Background())
	return p, p.dial
}

func (p *pipes) Addr() net.Addr { return &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)} }

func (p *pipes) Close() error {
	p.shut()
	return nil
}

func (p *pipes) Accept() (net.Conn, error) {
	select {
	case <-p.open.Done():
		return nil, net.ErrClosed
	case conn := <-p.waiting:
		return conn, nil
	}
}

func (p *pipes) dial(context.Context, string, string) (net.Conn, error) {
	client, server := net.Pipe()
	select {
	case <-p.open.Done():
		return nil, net.ErrClosed
	case p.waiting <- server:
		return client, nil
	}
}

// Serve serves a handler until the test ends, and returns the function that connects to it.
func Serve(tb testing.TB, handler http.HandlerFunc) func(ctx context.Context, network, address string) (net.Conn, error) {
	listener, dial := Listen()
	server := &http.Server{Handler: handler}
	var serving sync.WaitGroup
	serving.Go(func() { _ = server.Serve(listener) }) // it ends by being closed
	tb.Cleanup(func() {
		_ = server.Close() // a listener in memory always closes
		serving.Wait()
	})
	return dial
}
