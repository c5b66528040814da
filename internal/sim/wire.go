package sim

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/hartgate/hartgate/internal/hart"
)

// Conn is the loop's end of the connection to a master.
type Conn interface {
	Read(p []byte) (int, error)
	Write(p []byte) (int, error)
	SetWriteDeadline(t time.Time) error
	Close() error
}

const (
	turnaround = 8 * time.Millisecond // from the end of a request to the start of its reply
	slack      = 4 * time.Millisecond // forgiven when judging a master's pause
	idlePoll   = 100 * time.Millisecond
	rivalEvery = 5 * time.Second
)

// chunk is bytes from the master, with their time of arrival.
type chunk struct {
	data []byte
	at   time.Time
}

// peer is a connection with a goroutine reading it.
type peer struct {
	conn   Conn
	chunks chan chunk
	tasks  sync.WaitGroup
}

// attach runs serve with the connection's bytes, and closes the connection afterwards.
func attach(ctx context.Context, conn Conn, serve func(context.Context, *peer)) {
	ctx, cancel := context.WithCancel(ctx)
	p := &peer{conn: conn, chunks: make(chan chunk, 64)}
	p.tasks.Go(func() {
		defer cancel()
		buf := make([]byte, 2048)
		for {
			n, err := conn.Read(buf)
			if err != nil {
				return
			}
			select {
			case p.chunks <- chunk{slices.Clone(buf[:n]), time.Now()}:
			case <-ctx.Done():
				return
			}
		}
	})
	defer p.tasks.Wait()
	defer func() { cancel(); _ = conn.Close() }()
	serve(ctx, p)
}

// receive waits for bytes for at most the given time.
func (p *peer) receive(ctx context.Context, limit time.Duration) (chunk, bool) {
	select {
	case c := <-p.chunks:
		return c, true
	case <-time.After(limit):
	case <-ctx.Done():
	}
	return chunk{}, false
}

// write drops what nobody reads, as a wire does.
func (p *peer) write(data []byte) {
	_ = p.conn.SetWriteDeadline(time.Now().Add(20 * time.Millisecond))
	_, _ = p.conn.Write(data)
}

// wire plays the loop's side of the token-passing protocol, at the wire's speed.
type wire struct {
	*peer
	loop       *Loop
	line       Line
	freeAt     time.Time   // when the master may next transmit
	burstNames hart.Master // whom the next burst message names
	bursting   bool
	rivalAt    time.Time
}

// Serve answers a master on a connection until that ends, the context ends or the loop is unplugged.
func (l *Loop) Serve(ctx context.Context, conn Conn) {
	attach(ctx, conn, func(ctx context.Context, p *peer) {
		w := &wire{peer: p, loop: l}
		for w.line = l.line(); ctx.Err() == nil && !w.line.Unplugged; w.line = l.line() {
			w.turn(ctx)
		}
	})
}

func (w *wire) chars(n int) time.Duration { return time.Duration(n) * w.line.char() }

func (w *wire) turn(ctx context.Context) {
	if w.line.Jammed {
		w.occupy(slices.Repeat([]byte{0x55}, 32), time.Now(), true)
		return
	}
	pause := idlePoll
	var message answer
	if message, w.bursting = w.loop.burst(w.burstNames); w.bursting {
		w.occupy(w.loop.roughen(message.encode()), time.Now(), true)
		if w.burstNames = w.burstNames.Other(); message.frame.Master == w.line.Master {
			w.freeAt = w.freeAt.Add(w.chars(w.line.Master.QuietTime()))
			if w.line.Handheld {
				w.foreignTurn(w.line.Master.Other())
				return
			}
		}
		pause = w.chars(hart.LinkGrant)
	}
	if first, ok := w.receive(ctx, pause); ok {
		w.serveRequest(ctx, first)
	}
}

func (w *wire) serveRequest(ctx context.Context, first chunk) {
	var parser hart.Parser
	raw, frames := first.data, parser.Push(first.data)
	for len(frames) == 0 {
		more, ok := w.receive(ctx, idlePoll)
		if !ok {
			return
		}
		raw, frames = append(raw, more.data...), parser.Push(more.data)
	}
	request := frames[0]
	if request.Kind != hart.STX {
		return
	}
	if first.at.Before(w.freeAt.Add(-slack)) {
		w.loop.Do(func() { w.loop.score.OutOfTurn++ })
	}
	w.occupy(raw, first.at, w.line.Echo)
	ended := first.at.Add(w.chars(len(raw)))
	reply, late := overlay(w.loop.request(request, len(raw)-request.Size()-parser.Trailing()))
	if late > 0 {
		w.tasks.Go(func() {
			if sleep(ctx, late) {
				w.write(reply)
			}
		})
	}
	if reply == nil || late > 0 {
		w.freeAt = ended.Add(w.chars(request.Master.QuietTime()))
		if w.bursting {
			sleep(ctx, w.chars(hart.QuietPrimary))
		}
		return
	}
	w.occupy(w.loop.roughen(reply), ended.Add(turnaround), true)
	switch {
	case w.bursting:
		w.burstNames = request.Master
	case w.line.Rival && time.Since(w.rivalAt) > rivalEvery:
		w.rivalAt = time.Now()
		w.foreignTurn(request.Master)
	case w.line.Handheld:
		w.foreignTurn(request.Master.Other())
	default:
		w.freeAt = w.freeAt.Add(w.chars(hart.LinkGrant))
	}
}

// overlay is what the master hears when any number of devices reply at once.
func overlay(answers []answer) (raw []byte, late time.Duration) {
	for n, a := range answers {
		reply := a.encode()
		if late = a.quirks.Late; n == 0 {
			raw = reply
			continue
		}
		for i := hart.MinPreambles; i < min(len(raw), len(reply)); i++ {
			raw[i] ^= reply[i] >> 1 // two carriers at once decode as neither
		}
	}
	return raw, late
}

// foreignTurn plays one transaction of another master.
func (w *wire) foreignTurn(master hart.Master) {
	request, reply, ok := w.loop.foreignExchange(master)
	if !ok {
		return
	}
	w.occupy(request.Encode(hart.MinPreambles), time.Now().Add(w.line.char()), true)
	w.occupy(reply.encode(), time.Now().Add(turnaround), true)
	w.burstNames = master
}

// occupy keeps the wire busy with data from start on. What the master sends meanwhile is lost.
func (w *wire) occupy(data []byte, start time.Time, heard bool) {
	batch, sent, collided := max(w.line.Batch, 1), 0, false
	if !heard {
		batch = len(data)
	}
	for part := range slices.Chunk(data, batch) {
		sent += len(part)
		time.Sleep(time.Until(start.Add(w.chars(sent))))
		for len(w.chunks) > 0 {
			<-w.chunks
			collided = true
		}
		if heard {
			w.freeAt = time.Now()
			w.write(part)
		}
	}
	if collided {
		w.loop.Do(func() { w.loop.score.Collisions++ })
	}
}

// sleep reports false if the context ended first.
func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}
