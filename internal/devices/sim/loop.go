package sim

import (
	"cmp"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/hartgate/hartgate/internal/hart"
)

// Line describes the wire, and who else is on it.
type Line struct {
	Baud int // 1200 if zero
	// Master is the kind of master that is expected. The handheld is the other kind.
	Master    hart.Master
	Echo      bool    // the modem returns what the master sends
	Noise     float64 // the share of frames with one bit flipped
	Stray     bool    // bytes appear before the preambles and after the checksum
	Parity    float64 // the share of frames with two parity errors that cancel in the checksum
	Batch     int     // the port holds bytes until it has this many, or the wire falls silent
	Telnet    bool    // a device server speaks telnet and RFC 2217
	Handheld  bool    // the other master uses every turn it gets
	Rival     bool    // a second master of the same kind asks now and then
	Jammed    bool    // the wire is never quiet
	Unplugged bool    // the port is gone
	Server    ServerQuirks
}

// Score counts how a master has behaved.
type Score struct {
	Requests   int
	Collisions int // requests sent while someone else was talking
	OutOfTurn  int // requests sent without the token
	Writes     int // requests that change a device or clear a flag
	Commands   map[hart.Command]int
}

// Exchange is one request of the master, as the loop saw it.
type Exchange struct {
	Time    time.Time
	Device  *Device // nil if none answered
	Request hart.Request
	Reply   hart.Reply
	// Lost keeps the reply from the master, if OnExchange sets it.
	Lost bool
	// Damaged spoils the reply's checksum, if OnExchange sets it.
	Damaged bool
}

// Loop is a set of devices on one wire. Once it is being served, change it only inside Do.
type Loop struct {
	Devices []*Device
	Line    Line
	// OnExchange is called with the loop locked, after the device has acted and before it replies. It may change the reply.
	OnExchange func(*Exchange)

	mu     sync.Mutex
	random *rand.Rand
	score  Score
}

// NewLoop puts devices on a clean wire. Its noise is the same on every run.
func NewLoop(devices ...*Device) *Loop {
	return &Loop{Devices: devices, random: rand.New(rand.NewPCG(1, 2)), score: Score{Commands: map[hart.Command]int{}}}
}

// Transmitters makes count transmitters at addresses from 1 up: mostly HART 7,
// every fifth HART 5 and every seventh HART 6. Their serial numbers follow firstSerial.
func Transmitters(count int, firstSerial uint32) []*Device {
	devices := make([]*Device, count)
	for i := range devices {
		address, revision := hart.PollAddress(i+1), uint8(7)
		switch {
		case address%5 == 0 && address <= hart.MaxHART5Address:
			revision = 5
		case address%7 == 0:
			revision = 6
		}
		devices[i] = NewTransmitter(revision, address, firstSerial+uint32(address))
	}
	return devices
}

// Do runs a change, or a look, while no frame is being answered.
func (l *Loop) Do(change func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	change()
}

// Score returns the counts so far.
func (l *Loop) Score() (score Score) {
	l.Do(func() { score = l.score; score.Commands = maps.Clone(score.Commands) })
	return score
}

func (l *Loop) line() (line Line) {
	l.Do(func() { line = l.Line })
	return line
}

func (line Line) char() time.Duration { return hart.CharTime(cmp.Or(line.Baud, hart.Baud)) }

// answer is a device's reply, ready for the wire.
type answer struct {
	frame  hart.Frame
	quirks Quirks
}

func (a answer) encode() []byte {
	raw := a.frame.Encode(cmp.Or(a.quirks.ReplyPreambles, hart.MinPreambles))
	if a.quirks.BadChecksum {
		raw[len(raw)-1]++
	}
	return raw
}

// request shows the master's request to every device, and returns the replies.
func (l *Loop) request(f hart.Frame, preambles int) (answers []answer) {
	l.mu.Lock()
	defer l.mu.Unlock()
	exchange := Exchange{Time: time.Now(), Request: f.Request()}
	l.score.Requests++
	l.score.Commands[exchange.Request.Command]++
	for _, d := range l.Devices {
		if !d.hears(f, preambles) {
			continue
		}
		if d.isWrite(exchange.Request) {
			l.score.Writes++
		}
		reply := d.reply(f, exchange.Time)
		exchange.Device, exchange.Reply = d, reply.Reply()
		answers = append(answers, answer{reply, d.Quirks})
	}
	if l.OnExchange == nil {
		return answers
	}
	l.OnExchange(&exchange)
	if exchange.Lost || answers == nil {
		return nil
	}
	last := &answers[len(answers)-1]
	last.frame.Data = exchange.Reply.Frame(f.Address, f.Master).Data
	last.quirks.BadChecksum = last.quirks.BadChecksum || exchange.Damaged
	return answers
}

// burst returns the bursting device's next message, if there is such a device.
func (l *Loop) burst(to hart.Master) (message answer, ok bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, d := range l.Devices {
		if d.Quirks.Bursts != 0 && !d.Quirks.Silent {
			return answer{d.burst(to, time.Now()), d.Quirks}, true
		}
	}
	return answer{}, false
}

// foreignExchange returns another master's reading of the first device that answers.
func (l *Loop) foreignExchange(master hart.Master) (request hart.Frame, reply answer, ok bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, d := range l.Devices {
		request = hart.Frame{Kind: hart.STX, Address: hart.LongAddress(d.Identity.ID), Master: master, Command: uint8(hart.ReadPV)}
		if d.hears(request, hart.MaxPreambles) {
			return request, answer{d.reply(request, time.Now()), d.Quirks}, true
		}
	}
	return hart.Frame{}, answer{}, false
}

// roughen applies the line's noise and stray bytes to a frame.
func (l *Loop) roughen(raw []byte, portTellsDamage bool) []character {
	l.mu.Lock()
	defer l.mu.Unlock()
	cs := characters(raw)
	switch {
	case l.Line.Noise > 0 && l.random.Float64() < l.Line.Noise:
		cs[len(cs)-1-l.random.IntN(len(cs)-hart.MinPreambles)].value ^= 1 << l.random.IntN(8)
	case l.Line.Parity > 0 && l.random.Float64() < l.Line.Parity:
		at, bit := len(cs)-2-l.random.IntN(len(cs)/2), byte(1)<<l.random.IntN(8)
		cs[at] = character{cs[at].value ^ bit, true}
		// Behind any other port nothing could tell a pair, so there the checksum gets to catch a single error.
		if portTellsDamage {
			cs[at+1] = character{cs[at+1].value ^ bit, true}
		}
	}
	if l.Line.Stray {
		cs = slices.Concat([]character{{value: byte(l.random.Uint32())}}, cs, []character{{value: byte(l.random.Uint32())}})
	}
	return cs
}
