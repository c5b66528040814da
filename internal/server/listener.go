package server

import (
	"net"
	"sync"
	"sync/atomic"
)

// limitedListener closes a connection at once while there are too many, so that its client does not hang.
type limitedListener struct {
	net.Listener
	memory *memory
}

func (l limitedListener) Accept() (net.Conn, error) {
	for {
		conn, err := l.Listener.Accept()
		if err != nil {
			return nil, err
		}
		open := l.memory.connections.Add(1)
		counted := &countedConn{Conn: conn, memory: l.memory, leave: sync.OnceFunc(func() { l.memory.connections.Add(-1) })}
		if open <= maxConnections && l.memory.hasRoom(forConnections, l.memory.reserve()) {
			return counted, nil
		}
		_ = counted.Close()
	}
}

type countedConn struct {
	net.Conn
	memory     *memory
	leave      func()
	unanswered atomic.Int64 // bytes read since the last write
}

// Read ends a connection that sends much while memory is short. Headers pile up before any handler can refuse them.
func (c *countedConn) Read(p []byte) (int, error) {
	const alwaysTaken = 8 << 10
	if c.unanswered.Load() > alwaysTaken && !c.memory.hasRoom(forConnections, 0) {
		_ = c.Close()
	}
	n, err := c.Conn.Read(p)
	c.unanswered.Add(int64(n))
	return n, err
}

func (c *countedConn) Write(p []byte) (int, error) {
	c.unanswered.Store(0)
	return c.Conn.Write(p)
}

func (c *countedConn) Close() error {
	c.leave()
	return c.Conn.Close()
}
