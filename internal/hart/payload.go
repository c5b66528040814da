package hart

import "fmt"

// payload reads the fields of a reply that may be shorter than it should be.
type payload []byte

// field returns nil unless all of the field is there.
func (p payload) field(at, size int) []byte {
	if at+size > len(p) {
		return nil
	}
	return p[at : at+size]
}

// uint returns zero for a missing field.
func (p payload) uint(at, size int) uint32 {
	var v uint32
	for _, b := range p.field(at, size) {
		v = v<<8 | uint32(b)
	}
	return v
}

// enum returns NotUsed for a missing field.
func (p payload) enum(at int) uint8 {
	if at >= len(p) {
		return NotUsed
	}
	return p[at]
}

// float returns NoValue for a missing field.
func (p payload) float(at int) Float {
	if p.field(at, 4) == nil {
		return NoValue
	}
	return Float(p.uint(at, 4))
}

func needBytes(command Command, data []byte, size int) error {
	if len(data) < size {
		return fmt.Errorf("command %d has %d bytes of data, and needs at least %d", command, len(data), size)
	}
	return nil
}
