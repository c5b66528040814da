package link

import "slices"

// Telnet's commands, from RFC 854.
const (
	subEnd   = 240
	subBegin = 250
	will     = 251
	wont     = 252
	do       = 253
	dont     = 254
	iac      = 255 // a command follows; doubled, it is the character FF
)

// The options that matter here.
const (
	optionBinary    = 0
	optionEcho      = 1
	optionNoGoAhead = 3
	optionComPort   = 44
)

// greetingOptions are those that servers open with. A raw stream that happens to hold FF FD hardly goes on with one.
var greetingOptions = []byte{optionBinary, optionEcho, optionNoGoAhead, 5, 24, 31, 32, 33, 34, 35, 36, 37, 38, 39, optionComPort}

const (
	// maxSubnegotiation bounds what is kept of one. Those of RFC 2217 that matter have six bytes.
	maxSubnegotiation = 16
	// doubledPreambles is the shortest even run of FF that suggests a telnet server which has sent no greeting.
	doubledPreambles = 8
)

// delimiters are the usual first bytes of a frame, behind which a run of FF is its preambles.
var delimiters = []byte{0x01, 0x02, 0x06, 0x81, 0x82, 0x86}

// mode is what is known of a device server's protocol.
type mode uint8

const (
	undecided  mode = iota
	suspected       // its preambles look doubled, so the next request asks
	asked           // a server that speaks telnet should answer, but some never do
	rawMode         // for good
	telnetMode      // until it breaks telnet's rules
)

// agreement is the state of one option on one side.
type agreement uint8

const (
	unmentioned agreement = iota
	requested
	agreed
	declined
)

// telnetState is where in a command the stream stands.
type telnetState uint8

const (
	inData telnetState = iota
	afterIAC
	afterVerb
	inSub
	inSubAfterIAC
)

// telnet is the coding of a serial device server. It passes bytes as they are
// until the server shows that it speaks telnet.
type telnet struct {
	mode mode
	run  int // the FFs in a row so far, while the mode is open
	// ambiguous says that a frame has been dropped, because the mode is not known.
	ambiguous bool
	verb      byte // WILL, WONT, DO or DONT, while its option is awaited

	state        telnetState
	sub          []byte
	afterReturn  bool
	ours, theirs [256]agreement
	comPort      *comPort // nil unless the port is to be set up by RFC 2217
}

// open starts the negotiation from this side, and returns the bytes to send.
func (t *telnet) open() []byte {
	t.mode = telnetMode
	var out []byte
	if t.theirs[optionBinary] == unmentioned {
		t.theirs[optionBinary] = requested
		out = append(out, iac, do, optionBinary)
	}
	for _, option := range []byte{optionBinary, optionComPort} {
		if t.offers(option) && t.ours[option] == unmentioned {
			t.ours[option] = requested
			out = append(out, iac, will, option)
		}
	}
	return out
}

func (t *telnet) offers(option byte) bool {
	return option == optionBinary || option == optionNoGoAhead || option == optionComPort && t.comPort != nil
}

func (t *telnet) decode(raw []byte) input {
	var in input
	for _, b := range raw {
		switch t.mode {
		case rawMode:
			in.data = append(in.data, b)
		case telnetMode:
			t.parse(b, &in)
		default:
			t.sniff(b, &in)
		}
	}
	return in
}

// sniff watches for a greeting. Telnet doubles every FF of the data, so any other odd run of them proves a raw stream.
func (t *telnet) sniff(b byte, in *input) {
	in.data = append(in.data, b)
	odd := t.run%2 == 1
	switch {
	case t.verb != 0 && slices.Contains(greetingOptions, b):
		in.data, in.marks = nil, nil
		t.negotiate(b, in)
		in.answer = append(in.answer, t.open()...)
	case t.verb != 0:
		t.mode = rawMode
	case b == iac:
		t.run++
		return
	case odd && b >= will:
		t.verb = b
	case odd:
		t.mode = rawMode
	case t.mode == undecided && t.run >= doubledPreambles:
		t.mode = suspected
	case t.mode != undecided && t.run > 0 && t.run < doubledPreambles && !slices.Contains(delimiters, b):
		// This may be two FFs of the data, or one that has been doubled.
		in.marks = append(in.marks, mark{at: len(in.data) - 1, exact: true})
		t.ambiguous = true
	}
	t.run = 0
}

func (t *telnet) parse(b byte, in *input) {
	switch t.state {
	case inData:
		if b == iac {
			t.state = afterIAC
		} else {
			t.character(b, in)
		}
	case afterIAC:
		t.command(b, in)
	case afterVerb:
		t.state = inData
		t.negotiate(b, in)
	case inSub:
		if b == iac {
			t.state = inSubAfterIAC
		} else {
			t.keep(b)
		}
	case inSubAfterIAC:
		if b == iac {
			t.state = inSub
			t.keep(b)
		} else {
			t.state = inData
			t.subnegotiation(in)
		}
	}
}

// character drops the zero that a server in text mode puts behind a carriage return.
func (t *telnet) character(b byte, in *input) {
	isFiller := t.afterReturn && b == 0 && t.theirs[optionBinary] == declined
	t.afterReturn = b == '\r'
	if !isFiller {
		in.data = append(in.data, b)
	}
}

func (t *telnet) command(b byte, in *input) {
	t.state = inData
	switch {
	case b == iac:
		t.character(b, in)
	case b >= will:
		t.state, t.verb = afterVerb, b
	case b == subBegin:
		t.state, t.sub = inSub, t.sub[:0]
	case b < subEnd:
		// No command is this low. The server does not double FF, whatever its greeting has promised.
		t.mode = rawMode
		in.data = append(in.data, iac, b)
	}
}

func (t *telnet) keep(b byte) {
	if len(t.sub) < maxSubnegotiation {
		t.sub = append(t.sub, b)
	}
}

func (t *telnet) subnegotiation(in *input) {
	if t.comPort != nil && len(t.sub) > 2 && t.sub[0] == optionComPort {
		t.comPort.hear(t.sub[1], t.sub[2:], in)
	}
}

// negotiate answers only what changes an option's state, so that two peers never echo each other for ever.
func (t *telnet) negotiate(option byte, in *input) {
	state, yes, no, wanted := &t.ours[option], byte(will), byte(wont), t.offers(option)
	if t.verb == will || t.verb == wont {
		state, yes, no = &t.theirs[option], do, dont
		wanted = option == optionBinary || option == optionNoGoAhead
	}
	before, proposed := *state, t.verb == will || t.verb == do
	t.verb = 0
	switch {
	case proposed && wanted:
		*state = agreed
		if before == unmentioned || before == declined {
			in.answer = append(in.answer, iac, yes, option)
		}
	case proposed, before == agreed:
		*state = declined
		in.answer = append(in.answer, iac, no, option)
	default:
		*state = declined
	}
	if option == optionComPort && *state == agreed && before != agreed {
		in.answer = append(in.answer, t.comPort.setUp()...)
	}
}

func (t *telnet) encode(data []byte) []byte {
	switch t.mode {
	case suspected:
		// On a raw server these are three stray bytes before the preambles, which devices pass over.
		t.mode, t.theirs[optionBinary] = asked, requested
		return append([]byte{iac, do, optionBinary}, data...)
	case telnetMode:
		return escape(data, t.ours[optionBinary] == declined)
	default:
		return data
	}
}

// escape doubles FF. In text mode it also puts a zero behind each carriage return.
func escape(data []byte, textMode bool) []byte {
	out := make([]byte, 0, 2*len(data))
	for _, b := range data {
		out = append(out, b)
		switch {
		case b == iac:
			out = append(out, iac)
		case b == '\r' && textMode:
			out = append(out, 0)
		}
	}
	return out
}

func (t *telnet) describe(b *Behaviour) {
	switch {
	case t.mode == asked && t.ambiguous:
		b.Warning = "the server seems to double FF as telnet does, but does not negotiate, so frames with that byte are dropped; set it to raw TCP"
	case t.mode != telnetMode:
	case t.ours[optionComPort] == agreed:
		b.Protocol = RFC2217
		t.comPort.describe(b)
	default:
		b.Protocol = Telnet
	}
}
