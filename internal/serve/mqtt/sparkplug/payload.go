// Package sparkplug has the topics and payloads of Sparkplug B 3.0, and the rules by which an edge node sends them. It does no I/O.
package sparkplug

import (
	"math"
	"time"

	"google.golang.org/protobuf/encoding/protowire"
)

// The numbers of the fields that are used.
const (
	payloadTimestamp, payloadMetrics, payloadSeq = 1, 2, 3

	metricName, metricTimestamp, metricDatatype      = 1, 3, 4
	metricIsHistorical, metricIsNull, metricProperty = 5, 7, 9

	propertyKeys, propertyValues, propertyType = 1, 2, 1

	// A metric's value has a field for each type from metricValues on, and a property's the same from propertyValueFields.
	metricValues, propertyValueFields = 10, 3
)

// datatype is the number of a value's type.
type datatype uint64

const (
	typeInt32   datatype = 3
	typeInt64   datatype = 4
	typeDouble  datatype = 10
	typeBoolean datatype = 11
	typeString  datatype = 12
)

// placeOfField says which of the value's fields holds each type.
var placeOfField = map[datatype]protowire.Number{typeInt32: 0, typeInt64: 1, typeDouble: 3, typeBoolean: 4, typeString: 5}

// value can be compared.
type value struct {
	datatype datatype
	isNull   bool
	bits     uint64
	text     string
}

func int32Of(n int32) value     { return value{datatype: typeInt32, bits: uint64(uint32(n))} }
func int64Of(n int64) value     { return value{datatype: typeInt64, bits: uint64(n)} }
func doubleOf(n float64) value  { return value{datatype: typeDouble, bits: math.Float64bits(n)} }
func booleanOf(b bool) value    { return value{datatype: typeBoolean, bits: protowire.EncodeBool(b)} }
func stringOf(s string) value   { return value{datatype: typeString, text: s} }
func nullOf(typ datatype) value { return value{datatype: typ, isNull: true} }

type property struct {
	key   string
	value value
}

type metric struct {
	name         string
	time         time.Time // zero for the time of its message
	value        value
	isHistorical bool
	properties   []property
}

func appendVarint(b []byte, field protowire.Number, n uint64) []byte {
	return protowire.AppendVarint(protowire.AppendTag(b, field, protowire.VarintType), n)
}

func appendBytes(b []byte, field protowire.Number, content []byte) []byte {
	return protowire.AppendBytes(protowire.AppendTag(b, field, protowire.BytesType), content)
}

func appendString(b []byte, field protowire.Number, text string) []byte {
	return protowire.AppendString(protowire.AppendTag(b, field, protowire.BytesType), text)
}

// appendTo writes a zero too, since hosts tell it from a value that is missing.
func (v value) appendTo(b []byte, firstField protowire.Number) []byte {
	field := firstField + placeOfField[v.datatype]
	switch v.datatype {
	case typeString:
		return appendString(b, field, v.text)
	case typeDouble:
		return protowire.AppendFixed64(protowire.AppendTag(b, field, protowire.Fixed64Type), v.bits)
	default:
		return appendVarint(b, field, v.bits)
	}
}

func encodeProperties(properties []property) (b []byte) {
	for _, p := range properties {
		b = appendString(b, propertyKeys, p.key)
	}
	for _, p := range properties {
		typed := appendVarint(nil, propertyType, uint64(p.value.datatype))
		b = appendBytes(b, propertyValues, p.value.appendTo(typed, propertyValueFields))
	}
	return b
}

// appendTo has the name and the datatype in data messages too, since not every decoder keeps them from the birth.
func (m *metric) appendTo(b []byte, messageTime time.Time) []byte {
	at := m.time
	if at.IsZero() {
		at = messageTime
	}
	b = appendString(b, metricName, m.name)
	b = appendVarint(b, metricTimestamp, uint64(at.UnixMilli()))
	b = appendVarint(b, metricDatatype, uint64(m.value.datatype))
	if m.isHistorical {
		b = appendVarint(b, metricIsHistorical, 1)
	}
	if m.value.isNull {
		b = appendVarint(b, metricIsNull, 1)
	}
	if m.properties != nil {
		b = appendBytes(b, metricProperty, encodeProperties(m.properties))
	}
	if !m.value.isNull {
		b = m.value.appendTo(b, metricValues)
	}
	return b
}

// encodePayload leaves the sequence number to be appended.
func encodePayload(at time.Time, metrics []metric) []byte {
	const usualMetric = 64
	b := appendVarint(make([]byte, 0, usualMetric*(1+len(metrics))), payloadTimestamp, uint64(at.UnixMilli()))
	var scratch []byte
	for i := range metrics {
		scratch = metrics[i].appendTo(scratch[:0], at)
		b = appendBytes(b, payloadMetrics, scratch)
	}
	return b
}

// eachField passes on a message's fields of bytes and of whole numbers, as far as it is well-formed.
func eachField(message []byte, take func(field protowire.Number, content []byte, number uint64)) {
	for len(message) > 0 {
		field, wireType, size := protowire.ConsumeField(message)
		if size < 0 {
			return
		}
		_, _, tagSize := protowire.ConsumeTag(message)
		switch wireType {
		case protowire.BytesType:
			content, _ := protowire.ConsumeBytes(message[tagSize:])
			take(field, content, 0)
		case protowire.VarintType:
			number, _ := protowire.ConsumeVarint(message[tagSize:])
			take(field, nil, number)
		default:
		}
		message = message[size:]
	}
}

// AsksForRebirth reports whether a command to the node sets its rebirth metric to true.
func AsksForRebirth(payload []byte) (asks bool) {
	eachField(payload, func(field protowire.Number, content []byte, _ uint64) {
		if field != payloadMetrics {
			return
		}
		var isNamed, isTrue bool
		eachField(content, func(field protowire.Number, content []byte, number uint64) {
			isNamed = isNamed || field == metricName && string(content) == rebirthMetric
			isTrue = isTrue || field == metricValues+placeOfField[typeBoolean] && number != 0
		})
		asks = asks || isNamed && isTrue
	})
	return asks
}
