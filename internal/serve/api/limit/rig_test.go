package limit_test

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"net"
	"testing"
	"testing/synctest"
	"time"

	. "github.com/hartgate/hartgate/internal/lib/testkit"
	"github.com/hartgate/hartgate/internal/serve/api/limit"
)

const (
	costOfConn = 20_000
	megabyte   = 1_000_000
)

// roomy has 80 MB, of which reads may take 70 and large answers 60.
var roomy = limit.Options{Memory: 80 * megabyte, LeastMemory: 8 * megabyte, Connections: 100, Subscriptions: 100}

// rig is a limiter in virtual time, and its listener.
type rig struct {
	net.Listener // nil: only Accept is used
	t            *testing.T
	limiter      *limit.Limiter
	next         net.Conn
	peers        []*peer
}

func run(t *testing.T, o limit.Options, test func(*testing.T, *rig)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		o.Log = slog.New(slog.DiscardHandler)
		r := &rig{t: t, limiter: limit.New(o)}
		test(t, r)
		for _, p := range r.peers {
			_ = p.far.Close()
			if p.conn != nil {
				_ = p.conn.Close()
			}
		}
		Equal(t, "the memory in use at the end", r.limiter.MemoryInUse(), 0)
		time.Sleep(time.Minute) // for those in the queue to give up
	})
}

func (r *rig) Accept() (net.Conn, error) {
	conn := r.next
	r.next = nil
	if conn == nil {
		return nil, net.ErrClosed
	}
	return conn, nil
}

type connFrom struct {
	net.Conn
	ip string
}

func (c connFrom) RemoteAddr() net.Addr { return &net.TCPAddr{IP: net.ParseIP(c.ip), Port: 1} }

// peer is both ends of a connection. Its conn is nil if the limiter has refused it.
type peer struct {
	*rig
	ip   string
	far  net.Conn
	conn *limit.Conn
}

func (r *rig) connect(ip string) *peer {
	time.Sleep(time.Millisecond)
	far, near := net.Pipe()
	p := &peer{rig: r, ip: ip, far: far}
	r.peers = append(r.peers, p)
	r.next = connFrom{near, ip}
	accepted, err := r.limiter.Listen(r, costOfConn).Accept()
	if err == nil {
		p.conn = limit.ConnAt(accepted.LocalAddr())
	}
	return p
}

func (r *rig) connectMany(count int, ip string) (peers []*peer) {
	for range count {
		peers = append(peers, r.connect(ip))
	}
	return peers
}

// isOpen lets the limiter finish first, since it admits a waiting answer before it closes the connections that gave way.
func (p *peer) isOpen() bool {
	synctest.Wait()
	_ = p.far.SetReadDeadline(time.Now())
	_, err := p.far.Read(nil)
	return !errors.Is(err, io.EOF)
}

func countOpen(peers []*peer) (count int) {
	for _, p := range peers {
		if p.isOpen() {
			count++
		}
	}
	return count
}

func (p *peer) call(kind limit.Kind) *limit.Reservation {
	p.t.Helper()
	call, err := p.conn.Reserve(p.ip, kind, 0)
	Must(p.t, err)
	return call
}

// answer begins a read, and returns how long that has waited for the memory.
func (p *peer) answer(bytes int64) (*limit.Reservation, time.Duration) {
	p.t.Helper()
	call := p.call(limit.Read)
	began := time.Now()
	Must(p.t, call.AwaitAnswer(p.t.Context(), bytes))
	return call, time.Since(began)
}

// stall leaves an answer unread.
func (p *peer) stall(bytes int64) *limit.Reservation {
	p.t.Helper()
	call, _ := p.answer(bytes)
	call.HoldAnswer(bytes)
	call.WaitForClient()
	return call
}

// readSlowly takes a little of an answer each second, until stop is called.
func (p *peer) readSlowly(bytes int64) (stop func()) {
	p.t.Helper()
	call := p.stall(bytes)
	ctx, stop := context.WithCancel(p.t.Context())
	go func() {
		for ; ctx.Err() == nil; time.Sleep(time.Second) {
			call.WaitForClient()
		}
	}()
	return stop
}

// subscribe returns a context that ends if the subscription has to give way.
func (p *peer) subscribe() (context.Context, error) {
	p.t.Helper()
	ctx, end := context.WithCancelCause(p.t.Context())
	call := p.call(limit.Read)
	err := call.Subscribe(end)
	if err != nil {
		call.Release()
	}
	return ctx, err
}
