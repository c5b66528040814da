package limit

import (
	"cmp"
	"net"
	"sync/atomic"
	"time"
)

// Input is what a connection has read before any call can answer for it: a handshake, headers, or a gRPC message that is not whole yet.
const (
	// inputStep is how much input may arrive before it is booked.
	inputStep = 2 << 10
	// mostHeaderInput is the most input that a connection keeps while none of its calls awaits a message.
	mostHeaderInput = 40 << 10
	// Input beyond usualInput makes buffers grow, to about costOfBuffers times its size. HTTP/2 and TLS keep those until the connection ends.
	usualInput, costOfBuffers = 8 << 10, 2
)

// Listen puts a listener's connections on the books, at so many bytes each. It closes at once those for which no room can be made.
func (l *Limiter) Listen(inner net.Listener, costOfConn int64) net.Listener {
	return listener{inner, l, costOfConn}
}

type listener struct {
	net.Listener
	limiter    *Limiter
	costOfConn int64
}

func (l listener) Accept() (net.Conn, error) {
	for {
		inner, err := l.Listener.Accept()
		if err != nil {
			return nil, err
		}
		c := &Conn{Conn: inner, limiter: l.limiter, cost: l.costOfConn, idleSince: time.Now(), writing: make(chan struct{}, 1)}
		err = l.limiter.admit(c)
		if err == nil {
			limitUnsent(inner)
			return c, nil
		}
		_ = c.Close()
	}
}

func (l *Limiter) admit(c *Conn) error {
	files := openFileLimit()
	// The rest is for the journal, the ports, the database, the brokers and Modbus.
	forOthers := min(files/4, 2048)
	l.mu.Lock()
	defer l.unlock()
	l.maxConnections = min(l.options.Connections, files-forOthers)
	c.index = len(l.conns)
	l.conns = append(l.conns, c)
	l.charge(c, hostOf(c.RemoteAddr()))
	next := c.usageWith(usage{}, 0)
	// The connection is counted first, so that its client stays on the books if all its others are evicted.
	l.book(c, usage{connections: 1})
	err := l.makeRoomForConn(c, next)
	if err == nil {
		l.book(c, next)
	}
	return err
}

func (l *Limiter) makeRoomForConn(c *Conn, next usage) error {
	missing := l.used[connections] - l.capacity(connections)
	if missing > 0 {
		isFreed := l.evict(shortage{resource: connections, missing: missing, asker: c, now: time.Now()})
		if !isFreed {
			return l.refusal(connections)
		}
	}
	return l.makeRoom(c, next, nil)
}

// hostOf is a network address without its port, if it has one. It is the name of a client who has made no call yet.
func hostOf(address net.Addr) string {
	host, _, _ := net.SplitHostPort(address.String())
	return cmp.Or(host, address.String())
}

// Conn is a connection on a limiter's books.
type Conn struct {
	net.Conn
	limiter  *Limiter
	unbooked atomic.Int64  // input
	hasInput atomic.Bool   // spares the lock while no input is booked
	writing  chan struct{} // full during a write

	// The limiter's lock guards these.
	cost      int64
	index     int // in the limiter's list
	client    *client
	used      usage // as booked
	calls     []*Reservation
	ofCalls   usage
	input     int64
	buffers   int64
	awaited   int64 // the most bytes that the gRPC messages which calls are waiting for can have
	hasCalled bool
	idleSince time.Time // when the connection was accepted, or a call last ended
	isClosed  bool
}

// localAddr leads from a call to its connection. The local address is the one thing that both net/http and gRPC hand on, also through TLS.
type localAddr struct {
	net.Addr
	conn *Conn
}

// LocalAddr is an address that ConnAt understands.
func (c *Conn) LocalAddr() net.Addr { return localAddr{c.Conn.LocalAddr(), c} }

// ConnAt returns the connection that has a local address. That must have come through Listen.
func ConnAt(local net.Addr) *Conn {
	address, _ := local.(localAddr)
	return address.conn
}

// SetCost corrects the bytes that Listen has assumed for the connection, from its next call on.
func (c *Conn) SetCost(bytes int64) {
	c.limiter.mu.Lock()
	defer c.limiter.unlock()
	c.cost = bytes
}

// usageWith adds the connection's own memory to that of its calls.
func (c *Conn) usageWith(calls usage, input int64) usage {
	u := calls
	u[connections] = 1
	own := input + c.buffersAfter(input)
	if calls[subscriptions] > 0 {
		u[subscriberConnections] = 1
		u[subscriberMemory] += c.cost
	} else {
		own += c.cost
	}
	u[memory] += own
	if calls[readMemory] > 0 {
		u[readMemory] += own
	}
	return u
}

func (c *Conn) buffersAfter(input int64) int64 {
	if input <= usualInput {
		return c.buffers
	}
	return max(c.buffers, costOfBuffers*min(input, mostHeaderInput))
}

// Read books the input, and closes a connection for whose input no room can be made.
func (c *Conn) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	unbooked := c.unbooked.Add(int64(n))
	if unbooked < inputStep {
		return n, err
	}
	noRoom := c.bookInput()
	if noRoom != nil {
		_ = c.Close()
		return 0, net.ErrClosed
	}
	return n, err
}

func (c *Conn) bookInput() error {
	l := c.limiter
	l.mu.Lock()
	defer l.unlock()
	input := min(c.input+c.unbooked.Swap(0), mostHeaderInput+c.awaited)
	next := c.usageWith(c.ofCalls, input)
	err := l.makeRoom(c, next, nil)
	if err != nil {
		return err
	}
	c.input = input
	c.buffers = c.buffersAfter(input)
	c.hasInput.Store(true)
	l.book(c, next)
	return nil
}

// forgetInput takes off the input that a call has taken over. While no message is awaited, the
// rest goes too, since it was only the protocol's own traffic. It needs the lock.
func (c *Conn) forgetInput(taken int64) {
	c.input = max(c.input-taken, 0)
	if c.awaited == 0 {
		c.input = 0
		c.unbooked.Store(0)
	}
	c.hasInput.Store(c.input > 0)
	c.limiter.book(c, c.usageWith(c.ofCalls, c.input))
}

// forgetAcknowledgements keeps what HTTP/2 sends in return for a long stream from adding up as input.
func (c *Conn) forgetAcknowledgements() {
	if !c.hasInput.Load() {
		return
	}
	c.limiter.mu.Lock()
	defer c.limiter.unlock()
	c.forgetInput(0)
}

func (c *Conn) Write(p []byte) (int, error) {
	c.writing <- struct{}{}
	defer func() { <-c.writing }()
	return c.Conn.Write(p)
}

// awaitWrite returns once the write in progress, if there is one, has ended.
func (c *Conn) awaitWrite() {
	c.writing <- struct{}{}
	<-c.writing
}

// Close gives back what the connection and its calls hold.
func (c *Conn) Close() error {
	c.limiter.mu.Lock()
	c.limiter.remove(c)
	c.limiter.unlock()
	return c.Conn.Close()
}
