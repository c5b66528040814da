package server

import (
	"net"
	"sync"
	"sync/atomic"
)

// limitedListener closes a connection at once while there are too many, so that its client does not hang.
type limitedListener struct {
	net.Listener
	open *atomic.Int32 // shared by all listeners
}

func (l limitedListener) Accept() (net.Conn, error) {
	for {
		conn, err := l.Listener.Accept()
		if err != nil {
			return nil, err
		}
		if l.open.Add(1) <= maxConnections {
			return &countedConn{conn, sync.OnceFunc(func() { l.open.Add(-1) })}, nil
		}
		l.open.Add(-1)
		_ = conn.Close()
	}
}

type countedConn struct {
	net.Conn
	leave func()
}

func (c *countedConn) Close() error {
	c.leave()
	return c.Conn.Close()
}
