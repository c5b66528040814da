package api

import (
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/hartgate/hartgate/internal/serve/api/input"
)

// A few kilobytes of brackets decode into megabytes. So a request is measured
// before it is decoded, and measuring takes no memory. What is malformed is left to the decoder.
const (
	maxDepth  = 32
	maxValues = 20_000
)

var (
	errTooDeep       = invalid("a request may be nested at most %d deep", maxDepth)
	errTooManyValues = invalid("a request may have at most %d names and values", maxValues)
)

// measureJSON counts the names and values in a body.
func measureJSON(body []byte) (values int, err error) {
	depth := 0
	for _, c := range input.OutsideStrings(body) {
		switch c {
		case '{', '[':
			depth++
			values++
		case '}', ']':
			depth--
		case ',', ':':
			values++
		}
		if depth > maxDepth {
			return 0, errTooDeep
		}
	}
	if values > maxValues {
		return 0, errTooManyValues
	}
	return values, nil
}

// measureProto counts the fields in an encoded message.
func measureProto(raw []byte, message protoreflect.MessageDescriptor) (values int, err error) {
	err = countFields(raw, message, 1, &values)
	return values, err
}

func countFields(raw []byte, message protoreflect.MessageDescriptor, depth int, count *int) error {
	if depth > maxDepth {
		return errTooDeep
	}
	for len(raw) > 0 {
		number, kind, tagSize := protowire.ConsumeTag(raw)
		if tagSize < 0 {
			return nil
		}
		size := protowire.ConsumeFieldValue(number, kind, raw[tagSize:])
		if size < 0 {
			return nil
		}
		content, _ := protowire.ConsumeBytes(raw[tagSize:]) // used only where the field has a length
		raw = raw[tagSize+size:]
		*count++
		var err error
		switch field := message.Fields().ByNumber(number); {
		case field == nil || kind != protowire.BytesType:
		case field.Message() != nil:
			err = countFields(content, field.Message(), depth+1, count)
		case field.IsPacked():
			*count += len(content)
		}
		if err != nil {
			return err
		}
		if *count > maxValues {
			return errTooManyValues
		}
	}
	return nil
}
