package journal

import (
	"math"
	"strings"
	"unicode"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/known/structpb"
	"google.golang.org/protobuf/types/known/timestamppb"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
)

// isPlausible checks a record of an earlier release, which has no checksum, given its size in bytes. It finds what no
// release can have written, but not a digit or a letter that damage has changed into another.
func isPlausible(record *pb.Record, size int) bool {
	// A field whose number has become another's is there twice, and the decoder keeps only one of them.
	if proto.Size(record) != size {
		return false
	}
	if record.GetReading() != nil {
		return isPlausibleReading(record.GetReading())
	}
	return isWellFormed(record.ProtoReflect())
}

// isPlausibleReading does without reflection, since a journal has millions of readings.
func isPlausibleReading(r *pb.Reading) bool {
	for _, v := range r.GetVariables() {
		isNamed := isPrintable(v.GetName()) && isPrintable(v.GetSlot()) && isPrintable(v.GetUnit()) && isPrintable(v.GetUcum())
		hasState := pb.Quality_name[int32(v.GetQuality())] != "" && pb.Limit_name[int32(v.GetLimit())] != ""
		isTimely := v.GetTime() == nil || v.GetTime().IsValid()
		if !isNamed || !hasState || !isTimely || !isFinite(v.GetValue()) || hasUnknownFields(v) {
			return false
		}
	}
	return isPrintable(r.GetLoop()) && r.GetTime().IsValid() && !hasUnknownFields(r.GetTime()) && !hasUnknownFields(r)
}

func isPrintable(text string) bool { return !strings.ContainsFunc(text, unicode.IsControl) }

func isFinite(n float64) bool { return !math.IsNaN(n) && !math.IsInf(n, 0) }

func hasUnknownFields(m proto.Message) bool { return len(m.ProtoReflect().GetUnknown()) > 0 }

// isWellFormed reports whether a message and all within it have only known fields, with values that JSON can express.
func isWellFormed(m protoreflect.Message) bool {
	isGood := len(m.GetUnknown()) == 0
	switch known := m.Interface().(type) {
	case *timestamppb.Timestamp:
		return isGood && known.IsValid()
	case *structpb.Value:
		isGood = isGood && known.GetKind() != nil
	}
	m.Range(func(field protoreflect.FieldDescriptor, value protoreflect.Value) bool {
		isGood = isGood && isWellFormedField(field, value)
		return isGood
	})
	return isGood
}

func isWellFormedField(field protoreflect.FieldDescriptor, value protoreflect.Value) bool {
	isGood := true
	switch {
	case field.IsMap():
		value.Map().Range(func(_ protoreflect.MapKey, item protoreflect.Value) bool {
			isGood = isWellFormedItem(field.MapValue(), item)
			return isGood
		})
	case field.IsList():
		for i := 0; i < value.List().Len() && isGood; i++ {
			isGood = isWellFormedItem(field, value.List().Get(i))
		}
	default:
		isGood = isWellFormedItem(field, value)
	}
	return isGood
}

func isWellFormedItem(field protoreflect.FieldDescriptor, item protoreflect.Value) bool {
	switch field.Kind() {
	case protoreflect.MessageKind:
		return isWellFormed(item.Message())
	case protoreflect.EnumKind:
		return field.Enum().Values().ByNumber(item.Enum()) != nil
	case protoreflect.DoubleKind, protoreflect.FloatKind:
		return isFinite(item.Float())
	default:
		return true
	}
}
