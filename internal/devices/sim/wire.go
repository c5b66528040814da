package sim

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/hartgate/hartgate/internal/hart"
	"github.com/hartgate/hartgate/internal/lib/pace"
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
	coding portCoding
	chunks chan chunk
	tasks  sync.WaitGroup
}

// attach runs serve with the connection's bytes, and closes the connection afterwards.
func attach(ctx context.Context, conn Conn, coding portCoding, serve func(context.Context, *peer)) {
	ctx, cancel := context.WithCancel(ctx)
	p := &peer{conn: conn, coding: coding, chunks: make(chan chunk, 64)}
	p.tasks.Go(func() {
		defer cancel()
		buf := make([]byte, 2048)
		for {
			n, err := conn.Read(buf)
			if err != nil {
				return
			}
			data, answer := coding.toWire(slices.Clone(buf[:n]))
			if len(answer) > 0 {
				p.write(answer)
			}
			if len(data) == 0 {
				continue
			}
			select {
			case p.chunks <- chunk{data, time.Now()}:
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
	fifo       fifo
	line       Line
	freeAt     time.Time   // when the master may next transmit
	burstNames hart.Master // whom the next burst message names
	bursting   bool
	rivalAt    time.Time
}

// Serve answers a master on a connection until that ends, the context ends or the loop is unplugged.
func (l *Loop) Serve(ctx context.Context, conn Conn) { l.serve(ctx, conn, rawPort{}, l.line().Telnet) }

// ServeUART is Serve for a port in PARMRK mode, which marks the characters that have a parity error.
func (l *Loop) ServeUART(ctx context.Context, conn Conn) {
	l.serve(ctx, conn, markingPort{}, l.line().Telnet)
}

// ServeClient is Serve for a client of a device server, which may be set to telnet.
func (l *Loop) ServeClient(ctx context.Context, conn Conn) {
	if !l.line().Telnet {
		l.serve(ctx, conn, rawPort{}, false)
		return
	}
	_, _ = conn.Write(telnetGreeting) // a client that is gone shows at the first read
	l.serve(ctx, conn, new(telnetPort), true)
}

// serve also ends when the setting for telnet changes, as a server does that is set up anew.
func (l *Loop) serve(ctx context.Context, conn Conn, coding portCoding, telnet bool) {
	attach(ctx, conn, coding, func(ctx context.Context, p *peer) {
		w := &wire{peer: p, loop: l, line: l.line()}
		w.fifo.deliver = func(cs []character) { p.write(coding.toMaster(cs)) }
		for ctx.Err() == nil && !w.line.Unplugged && w.line.Telnet == telnet {
			w.turn(ctx)
			w.line = l.line()
		}
	})
}

func (w *wire) chars(n int) time.Duration { return time.Duration(n) * w.line.char() }

func (w *wire) turn(ctx context.Context) {
	if w.line.Jammed {
		w.occupy(characters(slices.Repeat([]byte{0x55}, 32)), time.Now(), true)
		return
	}
	pause := idlePoll
	var message answer
	message, w.bursting = w.loop.burst(w.burstNames)
	if w.bursting {
		w.occupy(w.roughen(message.encode()), time.Now(), true)
		w.burstNames = w.burstNames.Other()
		if message.frame.Master == w.line.Master {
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
	w.occupy(characters(raw), first.at, w.line.Echo)
	ended := first.at.Add(w.chars(len(raw)))
	reply, quirks := overlay(w.loop.request(request, len(raw)-request.Size()-parser.Trailing()))
	late := quirks.Late
	if late > 0 {
		w.tasks.Go(func() {
			slept := pace.Sleep(ctx, late)
			if slept {
				w.write(w.coding.toMaster(characters(reply)))
			}
		})
	}
	if reply == nil || late > 0 {
		w.freeAt = ended.Add(w.chars(request.Master.QuietTime()))
		if w.bursting {
			pace.Sleep(ctx, w.chars(hart.QuietPrimary))
		}
		return
	}
	w.occupy(w.roughen(reply), ended.Add(max(turnaround, quirks.Turnaround)), true)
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
func overlay(answers []answer) (raw []byte, quirks Quirks) {
	for n, a := range answers {
		reply := a.encode()
		if n == 0 {
			raw, quirks = reply, a.quirks
			continue
		}
		for i := hart.MinPreambles; i < min(len(raw), len(reply)); i++ {
			raw[i] ^= reply[i] >> 1 // two carriers at once decode as neither
		}
	}
	return raw, quirks
}

// foreignTurn plays one transaction of another master.
func (w *wire) foreignTurn(master hart.Master) {
	request, reply, ok := w.loop.foreignExchange(master)
	if !ok {
		return
	}
	w.occupy(characters(request.Encode(hart.MinPreambles)), time.Now().Add(w.line.char()), true)
	w.occupy(characters(reply.encode()), time.Now().Add(turnaround), true)
	w.burstNames = master
}

func (w *wire) roughen(raw []byte) []character { return w.loop.roughen(raw, w.coding.tellsDamage()) }

// occupy keeps the wire busy with data from start on. What the master sends meanwhile is lost.
func (w *wire) occupy(data []character, start time.Time, heard bool) {
	batch, collided := max(w.line.Batch, 1), false
	room := len(data)
	if heard {
		room = max(batch-w.fifo.resume(start), 1)
	}
	for sent := 0; sent < len(data); room = batch {
		part := data[sent:min(sent+room, len(data))]
		sent += len(part)
		time.Sleep(time.Until(start.Add(w.chars(sent))))
		for len(w.chunks) > 0 {
			<-w.chunks
			collided = true
		}
		if heard {
			w.freeAt = time.Now()
			w.fifo.add(part, batch, w.line.char())
		}
	}
	if collided {
		w.loop.Do(func() { w.loop.score.Collisions++ })
	}
}
