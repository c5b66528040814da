package hart

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"
)

// Enumeration values with one meaning in every table.
const (
	NotUsed = 250
	None    = 251
)

// Float is a HART float, kept as its bits so that a NaN survives unchanged.
type Float uint32

// NoValue is the NaN that devices send for "no value".
const NoValue Float = 0x7FA00000

// FloatOf rounds a number to single precision. Any NaN becomes NoValue.
func FloatOf(v float64) Float {
	if math.IsNaN(v) {
		return NoValue
	}
	return Float(math.Float32bits(float32(v)))
}

// Value returns the shortest decimal that the float stands for: 7.01, not
// 7.010000228. It reports false for NaN and the infinities.
func (f Float) Value() (float64, bool) {
	wide := float64(math.Float32frombits(uint32(f)))
	if math.IsNaN(wide) || math.IsInf(wide, 0) {
		return 0, false
	}
	var digits [24]byte
	short, err := strconv.ParseFloat(string(strconv.AppendFloat(digits[:0], wide, 'e', -1, 32)), 64)
	if err != nil || float32(short) != float32(wide) { // rounding twice can miss by one bit
		return wide, true
	}
	return short, true
}

// Append appends the float's four bytes.
func (f Float) Append(out []byte) []byte { return binary.BigEndian.AppendUint32(out, uint32(f)) }

// Sizes of the text fields, in bytes.
const (
	TagSize        = 6
	DescriptorSize = 12
	MessageSize    = 24
	LongTagSize    = 32
)

// Unpack reads packed ASCII and drops the padding. A field of only zero bytes or
// only FF bytes has never been written, and is empty.
func Unpack(raw []byte) string {
	if isErased(raw) {
		return ""
	}
	text := make([]byte, 0, len(raw)*4/3)
	var bits, held uint
	for _, b := range raw {
		bits, held = bits<<8|uint(b), held+8
		for ; held >= 6; held -= 6 {
			c := byte(bits >> (held - 6) & 0x3F)
			if c < 0x20 {
				c += 0x40
			}
			text = append(text, c)
		}
	}
	return strings.TrimRight(string(text), " ")
}

// Pack writes text as size bytes of packed ASCII. It refuses what it cannot store whole.
func Pack(text string, size int) ([]byte, error) {
	for _, c := range text {
		if c < 0x20 || c > 0x5F {
			return nil, fmt.Errorf("%q cannot be stored: this field takes capital letters, digits and common punctuation", c)
		}
	}
	room := size * 4 / 3
	if len(text) > room {
		return nil, tooLong(len(text), room)
	}
	out := make([]byte, 0, size)
	var bits, held uint
	for _, c := range []byte(text + strings.Repeat(" ", room+1-len(text))) {
		bits, held = bits<<6|uint(c&0x3F), held+6
		if held >= 8 {
			held -= 8
			out = append(out, byte(bits>>held))
		}
	}
	return out[:size], nil
}

// DecodeLatin1 reads ISO 8859-1 text up to its first zero byte and drops
// trailing spaces. A field of only FF bytes has never been written, and is empty.
func DecodeLatin1(raw []byte) string {
	if isErased(raw) {
		return ""
	}
	raw, _, _ = bytes.Cut(raw, []byte{0})
	text := make([]rune, len(raw))
	for i, b := range raw {
		text[i] = rune(b)
	}
	return strings.TrimRight(string(text), " ")
}

// EncodeLatin1 writes text as size bytes of ISO 8859-1. It refuses what it cannot store whole.
func EncodeLatin1(text string, size int) ([]byte, error) {
	out := make([]byte, 0, size)
	for _, c := range text {
		if c < 0x20 || c >= 0x7F && c < 0xA0 || c > 0xFF {
			return nil, fmt.Errorf("%q cannot be stored: this field takes printable Latin-1 characters", c)
		}
		out = append(out, byte(c))
	}
	if len(out) > size {
		return nil, tooLong(len(out), size)
	}
	return out[:size], nil
}

func tooLong(length, room int) error {
	return fmt.Errorf("the text has %d characters, and this field holds %d", length, room)
}

func isErased(raw []byte) bool {
	return len(bytes.Trim(raw, "\x00")) == 0 || bytes.Count(raw, []byte{0xFF}) == len(raw)
}

// Date is day, month and years since 1900, as sent. Devices hold impossible ones.
type Date [3]byte

// ParseDate reads YYYY-MM-DD.
func ParseDate(text string) (Date, error) {
	t, err := time.Parse(time.DateOnly, text)
	if err != nil || t.Year() < 1900 || t.Year() > 1900+math.MaxUint8 {
		return Date{}, fmt.Errorf("%q is not a date from 1900-01-01 to 2155-12-31, written as YYYY-MM-DD", text)
	}
	return Date{byte(t.Day()), byte(t.Month()), byte(t.Year() - 1900)}, nil
}

// String gives YYYY-MM-DD, or nothing for a date that the calendar lacks.
func (d Date) String() string {
	t := time.Date(1900+int(d[2]), time.Month(d[1]), int(d[0]), 0, 0, 0, 0, time.UTC)
	if t.Day() != int(d[0]) || int(t.Month()) != int(d[1]) {
		return ""
	}
	return t.Format(time.DateOnly)
}

// Ticks is a time of day or a period, in 1/32 ms.
type Ticks uint32

const tick = time.Millisecond / 32

// TicksOf rounds a duration down to whole ticks.
func TicksOf(d time.Duration) Ticks { return Ticks(d / tick) }

// Duration converts the ticks.
func (t Ticks) Duration() time.Duration { return time.Duration(t) * tick }
