package input

import (
	"fmt"
	"math"
	"strconv"
	"strings"

	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/hartgate/hartgate/internal/lib/moment"
)

const (
	timestampType protoreflect.FullName = "google.protobuf.Timestamp"
	durationType  protoreflect.FullName = "google.protobuf.Duration"
	anyValueType  protoreflect.FullName = "google.protobuf.Value"
)

func isOfType(field protoreflect.FieldDescriptor, name protoreflect.FullName) bool {
	return field.Message() != nil && field.Message().FullName() == name
}

var truths = map[string]bool{
	"true": true, "t": true, "1": true, "yes": true, "on": true,
	"false": false, "f": false, "0": false, "no": false, "off": false,
}

// valueOf reads a text as one value of a field.
func valueOf(field protoreflect.FieldDescriptor, text string) (protoreflect.Value, error) {
	if isOfType(field, durationType) {
		d, err := moment.ParseDuration(text)
		return protoreflect.ValueOfMessage(durationpb.New(d).ProtoReflect()), err
	}
	switch field.Kind() {
	case protoreflect.StringKind:
		return protoreflect.ValueOfString(text), nil
	case protoreflect.EnumKind:
		number, err := enumNumber(field.Enum(), text)
		return protoreflect.ValueOfEnum(number), err
	case protoreflect.Int32Kind:
		n, err := wholeNumber(text, math.MinInt32, math.MaxInt32)
		return protoreflect.ValueOfInt32(int32(n)), err
	case protoreflect.Uint32Kind:
		n, err := wholeNumber(text, 0, math.MaxUint32)
		return protoreflect.ValueOfUint32(uint32(n)), err
	case protoreflect.Int64Kind:
		n, err := wholeNumber(text, math.MinInt64, math.MaxInt64)
		return protoreflect.ValueOfInt64(n), err
	case protoreflect.BoolKind:
		truth, isKnown := truths[strings.ToLower(strings.TrimSpace(text))]
		if isKnown {
			return protoreflect.ValueOfBool(truth), nil
		}
	default:
	}
	return protoreflect.Value{}, fmt.Errorf("%.100q is not %s", text, kindInWords(field))
}

func wholeNumber(text string, least, most int64) (int64, error) {
	n, err := strconv.ParseInt(strings.TrimSpace(text), 10, 64)
	if err != nil || n < least || n > most {
		return 0, fmt.Errorf("%.100q is not a whole number from 0 to %d", text, most)
	}
	return n, nil
}

// kindInWords says what one value of a field is.
func kindInWords(field protoreflect.FieldDescriptor) string {
	switch {
	case isOfType(field, timestampType):
		return `a time, such as "2026-12-20T04:00:00Z" or "now-1h"`
	case isOfType(field, durationType):
		return `a length of time, such as "30s"`
	case isOfType(field, anyValueType):
		return "a text or a finite number"
	}
	switch field.Kind() {
	case protoreflect.StringKind, protoreflect.EnumKind:
		return "a text in quotes"
	case protoreflect.BoolKind:
		return "true or false"
	case protoreflect.BytesKind:
		return "bytes in base64"
	default:
		return "a whole number"
	}
}
