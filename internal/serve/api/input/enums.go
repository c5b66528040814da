package input

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/hartgate/hartgate/internal/lib/suggest"
)

// nicknames are what the trade, or the console, calls a value. They are as suggest.Fold leaves them.
var nicknames = map[protoreflect.Name][]string{
	"HEALTH_UNSPECIFIED":          {"unknown"},
	"HEALTH_OUT_OF_SPECIFICATION": {"outofspec", "specification"},
	"HEALTH_FUNCTION_CHECK":       {"check"},
}

// ShortName is a value's name in lower case, without the prefix that its whole enum has.
func ShortName(enum protoreflect.EnumDescriptor, value protoreflect.EnumValueDescriptor) string {
	prefix := strings.TrimSuffix(string(enum.Values().Get(0).Name()), "UNSPECIFIED")
	return strings.ToLower(strings.TrimPrefix(string(value.Name()), prefix))
}

// enumNumber takes a value's number, its name or short name in any case, or first words that no other value has.
func enumNumber(enum protoreflect.EnumDescriptor, text string) (protoreflect.EnumNumber, error) {
	given := suggest.Fold(text)
	number, notNumber := strconv.ParseInt(strings.TrimSpace(text), 10, 32)
	var begun []protoreflect.EnumNumber
	for i := range enum.Values().Len() {
		value := enum.Values().Get(i)
		short := ShortName(enum, value)
		isNamed := given == suggest.Fold(short) || given == suggest.Fold(string(value.Name())) || slices.Contains(nicknames[value.Name()], given)
		if isNamed || notNumber == nil && int64(value.Number()) == number {
			return value.Number(), nil
		}
		if beginsWithWords(short, given) {
			begun = append(begun, value.Number())
		}
	}
	if len(begun) != 1 {
		return 0, noChoice(enum, text)
	}
	return begun[0], nil
}

func beginsWithWords(name, folded string) bool {
	words := strings.Split(name, "_")
	for i := range words {
		if strings.Join(words[:i+1], "") == folded {
			return true
		}
	}
	return false
}

func noChoice(enum protoreflect.EnumDescriptor, text string) error {
	var names []string
	for i := 1; i < enum.Values().Len(); i++ {
		names = append(names, ShortName(enum, enum.Values().Get(i)))
	}
	choices := strings.Join(names, ", ")
	if strings.Contains(text, ",") {
		return fmt.Errorf("%.100q is a list, and this takes one of %s", text, choices)
	}
	prefix := suggest.Fold(string(enum.Name()))
	nearest := suggest.Nearest(strings.TrimPrefix(suggest.Fold(text), prefix), names)
	if nearest == "" {
		return fmt.Errorf("%.100q is not a choice; use one of %s", text, choices)
	}
	return fmt.Errorf("%.100q is not a choice%s The choices are %s", text, nearest, choices)
}

// CheckEnums refuses a number that a request's enum lacks. gRPC lets it through, and as a filter it would match nothing.
func CheckEnums(request proto.Message) error {
	message := request.ProtoReflect()
	fields := message.Descriptor().Fields()
	for i := range fields.Len() {
		field := fields.Get(i)
		for _, number := range enumsIn(message, field) {
			if field.Enum().Values().ByNumber(number) == nil {
				return fmt.Errorf("%s: %w", field.JSONName(), noChoice(field.Enum(), fmt.Sprint(number)))
			}
		}
	}
	return nil
}

func enumsIn(message protoreflect.Message, field protoreflect.FieldDescriptor) (numbers []protoreflect.EnumNumber) {
	switch {
	case field.Enum() == nil:
	case field.IsList():
		list := message.Get(field).List()
		for i := range list.Len() {
			numbers = append(numbers, list.Get(i).Enum())
		}
	default:
		numbers = append(numbers, message.Get(field).Enum())
	}
	return numbers
}
