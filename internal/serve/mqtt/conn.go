package mqtt

import (
	"bufio"
	"io"
	"net"
	"sync"
	"sync/atomic"
	"time"
)

// queuedConn is the connection as the library sees it. A write never blocks, so a broker that reads slowly holds up
// neither a ping nor the status. The throttle's window bounds what is queued.
type queuedConn struct {
	net.Conn
	reader *bufio.Reader // spares the library three system calls for each acknowledgement
	// heardAt is how long after began the broker last sent anything, in nanoseconds.
	heardAt atomic.Int64
	began   time.Time

	mu       sync.Mutex
	changed  sync.Cond
	queued   []byte
	isClosed bool
}

func newQueuedConn(conn net.Conn) *queuedConn {
	c := &queuedConn{Conn: conn, reader: bufio.NewReader(conn), began: time.Now()}
	c.changed.L = &c.mu
	return c
}

func (c *queuedConn) Read(p []byte) (int, error) {
	needsBroker := c.reader.Buffered() == 0
	n, err := c.reader.Read(p)
	if needsBroker && n > 0 {
		c.heardAt.Store(int64(time.Since(c.began)))
	}
	if err != nil && c.hasBeenClosed() {
		return n, io.EOF // after net.ErrClosed the library would leave its goroutines running
	}
	return n, err
}

// silence is how long the broker has sent nothing.
func (c *queuedConn) silence() time.Duration {
	return time.Since(c.began) - time.Duration(c.heardAt.Load())
}

func (c *queuedConn) Write(p []byte) (int, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.isClosed {
		return 0, io.ErrClosedPipe
	}
	c.queued = append(c.queued, p...)
	c.changed.Signal()
	return len(p), nil
}

func (*queuedConn) SetWriteDeadline(time.Time) error { return nil }

// Close has the connection closed once what is queued has been written.
func (c *queuedConn) Close() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.isClosed = true
	c.changed.Signal()
	return nil
}

func (c *queuedConn) hasBeenClosed() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.isClosed
}

// abort closes the connection at once.
func (c *queuedConn) abort() {
	_ = c.Close()
	_ = c.Conn.Close()
}

// writeQueued works until the connection is closed or a write fails. The library learns of either from its next read.
func (c *queuedConn) writeQueued() {
	defer c.abort()
	var writing []byte
	for {
		writing = c.takeQueued(writing[:0])
		if len(writing) == 0 {
			return
		}
		_, err := c.Conn.Write(writing)
		if err != nil {
			return
		}
	}
}

// takeQueued waits for bytes to write, and leaves an empty buffer in their place. It returns none once the connection is closed.
func (c *queuedConn) takeQueued(empty []byte) []byte {
	c.mu.Lock()
	defer c.mu.Unlock()
	for len(c.queued) == 0 && !c.isClosed {
		c.changed.Wait()
	}
	taken := c.queued
	c.queued = empty
	return taken
}
