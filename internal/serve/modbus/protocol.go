package modbus

import (
	"encoding/binary"
	"errors"
	"io"
	"math"
)

// This file has Modbus TCP's frames and exceptions. The servers that are libraries
// close the connection on some bad requests, where the standard has an exception.

const (
	// A header has a transaction's number, the protocol's, and the length of what follows, which begins with a unit's number.
	headerSize, atProtocol, atLength = 7, 2, 4
	maxPDU                           = 253

	readHolding, readInput = 3, 4
	maxQuantity            = 125
	exceptionFlag          = 0x80
)

// exception is a reason for refusing a request.
type exception byte

const (
	accepted exception = iota
	illegalFunction
	illegalAddress
	illegalValue
)

var errNotModbus = errors.New("it has sent something other than Modbus TCP")

// frame has room for the longest request.
type frame [headerSize + maxPDU]byte

// read fills the frame with the next request, and returns its function code and data. After a bad header the next cannot be found.
func (f *frame) read(r io.Reader) (pdu []byte, err error) {
	_, err = io.ReadFull(r, f[:headerSize])
	if err != nil {
		return nil, err
	}
	size := int(binary.BigEndian.Uint16(f[atLength:])) - 1
	if binary.BigEndian.Uint16(f[atProtocol:]) != 0 || size < 1 || size > maxPDU {
		return nil, errNotModbus
	}
	pdu = f[headerSize : headerSize+size]
	_, err = io.ReadFull(r, pdu)
	return pdu, err
}

// reply wraps an answer in the request's header, whatever unit that names.
func (f *frame) reply(pdu []byte) []byte {
	reply := append(make([]byte, 0, headerSize+len(pdu)), f[:headerSize]...)
	binary.BigEndian.PutUint16(reply[atLength:], uint16(1+len(pdu)))
	return append(reply, pdu...)
}

// parseRead makes its checks in the standard's order.
func parseRead(pdu []byte, size int) (address, quantity int, refusal exception) {
	if pdu[0] != readHolding && pdu[0] != readInput {
		return 0, 0, illegalFunction
	}
	if len(pdu) != 5 {
		return 0, 0, illegalValue
	}
	address = int(binary.BigEndian.Uint16(pdu[1:]))
	quantity = int(binary.BigEndian.Uint16(pdu[3:]))
	switch {
	case quantity < 1 || quantity > maxQuantity:
		return 0, 0, illegalValue
	case address >= size || address+quantity > math.MaxUint16+1:
		return 0, 0, illegalAddress
	}
	return address, quantity, accepted
}

func (m *image) answer(request []byte) (pdu []byte, refusal exception) {
	address, quantity, refusal := parseRead(request, m.size())
	if refusal != accepted {
		return []byte{request[0] | exceptionFlag, byte(refusal)}, refusal
	}
	pdu = append(make([]byte, 0, 2+2*quantity), request[0], byte(2*quantity))
	for _, register := range m.read(address, quantity) {
		pdu = binary.BigEndian.AppendUint16(pdu, register)
	}
	return pdu, accepted
}
