package link

// coding is how a port wraps the wire's characters. It does no I/O.
type coding interface {
	// decode takes the port's next bytes, in batches of any size.
	decode(raw []byte) input
	encode(data []byte) []byte
	describe(*Behaviour)
}

// input is what one read of a port has brought.
type input struct {
	data   []byte
	marks  []mark // in order
	answer []byte // what the port must be sent in return
}

// mark is a parity or framing error.
type mark struct {
	at int // in the data
	// exact says that the character there is the damaged one. Otherwise the port has only reported an error at that point.
	exact bool
}

// plain passes the characters as they are, and cannot tell a damaged one.
type plain struct{}

func (plain) decode(raw []byte) input   { return input{data: raw} }
func (plain) encode(data []byte) []byte { return data }
func (plain) describe(*Behaviour)       {}

// parityMarks reads a terminal in PARMRK mode, which sends FF as FF FF, and a
// damaged character as FF 00 and the character.
type parityMarks struct {
	escaped int // how many bytes of such a sequence have come
}

const markByte = 0xFF

func (m *parityMarks) decode(raw []byte) input {
	var in input
	for _, b := range raw {
		switch {
		case m.escaped == 0 && b == markByte, m.escaped == 1 && b == 0:
			m.escaped++
		case m.escaped == 0, m.escaped == 1 && b == markByte:
			in.data, m.escaped = append(in.data, b), 0
		default:
			in.marks = append(in.marks, mark{at: len(in.data), exact: true})
			in.data, m.escaped = append(in.data, b), 0
		}
	}
	return in
}

func (*parityMarks) encode(data []byte) []byte { return data }
func (*parityMarks) describe(b *Behaviour)     { b.ParityChecked = true }
