// Package limit shares the API's memory, connections and subscriptions fairly between its clients.
//
// One Limiter keeps the books. Each connection is entered when it is accepted, and each call makes a
// Reservation on its connection, at about the memory that it takes. A connection and all its calls are
// charged to the client who has used it last. While there is room, any client may use all of it.
// When there is none, connections are closed by the rules of evict.go. Failing that, a large answer
// waits in the queue of queue.go, and anything else is refused.
package limit

import (
	"log/slog"
	"sync"
	"time"

	"golang.org/x/time/rate"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

// Options are a limiter's capacities.
type Options struct {
	// Memory is for all connections and calls together, in bytes.
	Memory int64
	// LeastMemory is left for the rest, however much the subscribers take. So they can make the total exceed Memory.
	LeastMemory   int64
	Connections   int64 // fewer are taken if the process may not open that many files
	Subscriptions int64
	Log           *slog.Logger
}

// resource is something that connections use up.
type resource int

// Room is made in this order, which has each resource before those that include it.
const (
	subscriptions resource = iota
	// subscriberConnections may not be all connections, so that a change or a probe still finds one.
	subscriberConnections
	connections
	// Large answers leave memory for other reads, and reads leave memory for changes and probes.
	answerMemory
	readMemory
	memory // all but subscriberMemory

	// The resources from here on are counted, and have no capacity.
	subscriberMemory
	gatheringMemory // of the answers that are not being sent yet
	resourceCount
)

// usage is an amount of each resource.
type usage [resourceCount]int64

// replace takes one part out of a sum, and puts another in.
func (u *usage) replace(old, next usage) {
	for r := range u {
		u[r] += next[r] - old[r]
	}
}

// client is the sum of one caller's connections.
type client struct {
	name string
	used usage
}

// Limiter admits connections and calls. Its methods are safe for concurrent use.
type Limiter struct {
	options Options
	logging rate.Sometimes

	mu             sync.Mutex
	used           usage
	maxConnections int64
	conns          []*Conn
	clients        map[string]*client
	queue          []*waiter
	retry          *time.Timer // set while the queue is to be tried again
	evicted        []*Conn     // to be closed once the lock is free
}

// New returns a limiter with nothing in use.
func New(o Options) *Limiter {
	return &Limiter{options: o, logging: rate.Sometimes{Interval: time.Minute}, maxConnections: o.Connections, clients: map[string]*client{}}
}

// MemoryInUse is about how many bytes the connections and calls take now.
func (l *Limiter) MemoryInUse() int64 {
	l.mu.Lock()
	defer l.unlock()
	return l.used[memory] + l.used[subscriberMemory]
}

// MemoryOfSubscribers is the part of MemoryInUse that the subscribers take.
func (l *Limiter) MemoryOfSubscribers() int64 {
	l.mu.Lock()
	defer l.unlock()
	return l.used[subscriberMemory]
}

// unlock frees the lock, and then closes the connections that have been evicted under it.
func (l *Limiter) unlock() {
	evicted := l.evicted
	l.evicted = nil
	l.mu.Unlock()
	for _, c := range evicted {
		_ = c.Conn.Close()
		l.logging.Do(func() {
			l.options.Log.Warn("the API is at its limits, and closes connections to make room for others", "client", c.client.name)
		})
	}
}

// The methods below need the lock.

func (l *Limiter) capacity(r resource) int64 {
	bytes := max(l.options.Memory-l.used[subscriberMemory], l.options.LeastMemory)
	switch r {
	case subscriptions:
		return l.options.Subscriptions
	case subscriberConnections:
		return l.maxConnections - l.maxConnections/8
	case connections:
		return l.maxConnections
	case answerMemory:
		return bytes - bytes/4
	case readMemory:
		return bytes - bytes/8
	default:
		return bytes
	}
}

var (
	errMemory = exhausted("the gateway's memory is taken by other calls; try again")
	errClosed = status.Error(codes.Canceled, "the connection has been closed")
)

func exhausted(format string, args ...any) error {
	return status.Errorf(codes.ResourceExhausted, format, args...)
}

func (l *Limiter) refusal(r resource) error {
	switch r {
	case subscriptions:
		return exhausted("%d streams are open already", l.capacity(r))
	case subscriberConnections:
		return exhausted("%d connections have streams already; raise the gateway's limit of open files", l.capacity(r))
	default:
		return errMemory
	}
}

// makeRoom sees to it that a connection can go on to use next. The waiter is nil unless the room is for one from the queue.
func (l *Limiter) makeRoom(c *Conn, next usage, w *waiter) error {
	if c.isClosed {
		return errClosed
	}
	for r := range subscriberMemory {
		more := next[r] - c.used[r]
		missing := l.used[r] + more - l.capacity(r)
		if more <= 0 || missing <= 0 {
			continue
		}
		isFreed := l.evict(shortage{resource: r, missing: missing, asker: c, more: more, waiter: w, now: time.Now()})
		if !isFreed {
			return l.refusal(r)
		}
	}
	return nil
}

// book enters what a connection uses from now on, whether or not there is room.
func (l *Limiter) book(c *Conn, next usage) {
	if c.isClosed {
		return
	}
	l.used.replace(c.used, next)
	c.client.used.replace(c.used, next)
	c.used = next
}

// charge moves a connection to a client's account.
func (l *Limiter) charge(c *Conn, name string) {
	if c.isClosed || c.client != nil && c.client.name == name {
		return
	}
	if c.client != nil {
		l.discharge(c)
	}
	if l.clients[name] == nil {
		l.clients[name] = &client{name: name}
	}
	c.client = l.clients[name]
	c.client.used.replace(usage{}, c.used)
}

func (l *Limiter) discharge(c *Conn) {
	c.client.used.replace(c.used, usage{})
	if c.client.used[connections] == 0 {
		delete(l.clients, c.client.name)
	}
}

// remove takes a connection and its calls off the books.
func (l *Limiter) remove(c *Conn) {
	if c.isClosed {
		return
	}
	c.isClosed = true
	l.used.replace(c.used, usage{})
	l.discharge(c)
	last := len(l.conns) - 1
	l.conns[c.index] = l.conns[last]
	l.conns[c.index].index = c.index
	l.conns[last] = nil
	l.conns = l.conns[:last]
}
