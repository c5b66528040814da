package journal

import (
	"encoding/binary"
	"fmt"
	"math"

	"github.com/hartgate/hartgate/internal/store"
)

// A strip is a row of the table strips: the packed samples of one series within one of the finest steps, in order of position. Each sample has:
//
//	a byte     its quality, its limit above that, and inMicros
//	a uvarint  the time since the sample before, or the strip's start: in milliseconds, unless inMicros is set
//	a varint   its sequence number less that of the sample before, or the strip's first
//	a varint   its value's decimal digits, times 16, plus how many of them follow the point, or plus noValue or rawValue
//	8 bytes    the value's bits, after rawValue
//
// Devices send numbers of a few digits, so a sample takes about eight bytes.
const (
	inMicros = 1 << store.StateBits

	noValue, rawValue = 14, 15

	// stripBytes keeps a row within the part of a page that SQLite stores without an overflow page.
	stripBytes = 900
)

var powersOfTen = [noValue]float64{1, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13}

var errBadStrip = fmt.Errorf("%w: packed samples", errBadRow)

type strip struct {
	start, firstRecord, lastRecord int64
	samples                        []byte
}

// pack makes strips of points that are in order of position.
func pack(points []store.Point) (strips []strip) {
	var current *strip
	var previous store.Point
	for _, p := range points {
		if current == nil || p.Micros >= current.start+store.Finest.Microseconds() || len(current.samples) >= stripBytes {
			strips = append(strips, strip{start: store.Floor(p.Micros, store.Finest), firstRecord: p.Sequence})
			current = &strips[len(strips)-1]
			previous = store.Point{Micros: current.start, Sequence: p.Sequence}
		}
		current.lastRecord = max(current.lastRecord, p.Sequence)
		current.samples = appendPoint(current.samples, p, previous)
		previous = p
	}
	return strips
}

func appendPoint(packed []byte, p, previous store.Point) []byte {
	state := p.State()
	pause := p.Micros - previous.Micros
	if pause%1000 == 0 {
		pause /= 1000
	} else {
		state |= inMicros
	}
	packed = append(packed, state)
	packed = binary.AppendUvarint(packed, uint64(pause))
	packed = binary.AppendVarint(packed, p.Sequence-previous.Sequence)
	if !p.HasValue {
		return binary.AppendVarint(packed, noValue)
	}
	const mostDigits = 1e12
	for places, power := range powersOfTen {
		scaled := math.Round(p.Value * power)
		digits := int64(scaled)
		if math.Abs(scaled) < mostDigits && math.Float64bits(float64(digits)/power) == math.Float64bits(p.Value) {
			return binary.AppendVarint(packed, digits<<4|int64(places))
		}
	}
	packed = binary.AppendVarint(packed, rawValue)
	return binary.LittleEndian.AppendUint64(packed, math.Float64bits(p.Value))
}

// unpack passes on the strip's points in order.
func (s strip) unpack(take func(store.Point)) error {
	p := store.Point{Micros: s.start, Sequence: s.firstRecord}
	r := stripReader{rest: s.samples}
	for len(r.rest) > 0 {
		state := r.bytes(1)[0]
		p.Quality, p.Limit = store.SplitState(state)
		pause := int64(r.uvarint())
		if state&inMicros == 0 {
			pause *= 1000
		}
		p.Micros += pause
		p.Sequence += r.varint()
		p.Value, p.HasValue = r.value()
		if r.isBroken {
			return errBadStrip
		}
		take(p)
	}
	return nil
}

// stripReader gives zeros once it has met the end too soon.
type stripReader struct {
	rest     []byte
	isBroken bool
}

func (r *stripReader) bytes(count int) []byte {
	if count <= 0 || count > len(r.rest) {
		r.isBroken = true
		return make([]byte, 8)
	}
	taken := r.rest[:count]
	r.rest = r.rest[count:]
	return taken
}

func (r *stripReader) uvarint() uint64 {
	n, size := binary.Uvarint(r.rest)
	r.bytes(size)
	return n
}

func (r *stripReader) varint() int64 {
	n, size := binary.Varint(r.rest)
	r.bytes(size)
	return n
}

func (r *stripReader) value() (value float64, hasValue bool) {
	n := r.varint()
	switch places := n & 15; places {
	case noValue:
		return 0, false
	case rawValue:
		return math.Float64frombits(binary.LittleEndian.Uint64(r.bytes(8))), true
	default:
		return float64(n>>4) / powersOfTen[places], true
	}
}
