package input

import (
	"bytes"
	"encoding/json"
	"fmt"
	"slices"

	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
)

// readBody reads a body, and adds the fields that the URL has.
func (f *form) readBody(body []byte, fromURL *form) error {
	if len(bytes.TrimSpace(body)) == 0 {
		body = []byte("{}")
	}
	whole, err := parseJSON(body)
	if err != nil {
		return err
	}
	if f.backupField() != nil {
		return f.readWithBackup(whole, fromURL)
	}
	return f.readObject(whole)
}

func (f *form) readObject(object rawJSON) error {
	members, err := object.members()
	if err != nil {
		return err
	}
	return f.readMembers(members)
}

func (f *form) readMembers(members []member) error {
	for _, m := range members {
		field := f.field(m.name)
		if field == nil {
			return f.unknownField(m.name)
		}
		err := f.note(field)
		if err != nil {
			return err
		}
		if f.isInPath(field) {
			continue // the path has the say
		}
		err = f.readMember(field, m)
		if err != nil {
			return err
		}
	}
	return f.readTimes()
}

func (f *form) readMember(field protoreflect.FieldDescriptor, m member) error {
	switch {
	case m.value.isNull() && !isOfType(field, anyValueType):
		return nil
	case field.IsMap():
		return within(m.name, f.readMap(field, m.value))
	case field.IsList() && m.value.isArray():
		for i, item := range m.value.parts() {
			err := f.readOne(field, item)
			if err != nil {
				return fmt.Errorf("%s[%d]: %w", m.name, i, err)
			}
		}
		return nil
	}
	return within(m.name, f.readOne(field, m.value))
}

// within says whose an error is, if there is one.
func within(name string, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%.100s: %w", name, err)
}

func (f *form) readMap(field protoreflect.FieldDescriptor, object rawJSON) error {
	entries, err := object.members()
	if err != nil || f.readStandard(field, object) {
		return err
	}
	for _, entry := range entries {
		name, _ := json.Marshal(entry.name) // any string can be encoded
		if !f.readStandard(field, fmt.Appendf(nil, "{%s:%s}", name, entry.value)) {
			return within(entry.name, wrongKind(field.MapValue(), entry.value))
		}
	}
	return nil
}

// readOne sets a field, or adds an item to a list.
func (f *form) readOne(field protoreflect.FieldDescriptor, value rawJSON) error {
	if field.Message() != nil && field.Message().ParentFile().Package() != "google.protobuf" {
		return f.innerForm(field).readObject(value)
	}
	// The standard takes any number for an enum.
	if field.Enum() == nil && f.readStandard(field, value) {
		return nil
	}
	// A text may come as a whole number, as a work order's for a requestId does.
	isText := field.Kind() != protoreflect.StringKind || len(bytes.Trim(value, "0123456789")) == 0
	if value.isObject() || value.isArray() || !isText {
		return wrongKind(field, value)
	}
	return f.readText(field, value.text())
}

// innerForm begins a field's message, or a new last one of a list.
func (f *form) innerForm(field protoreflect.FieldDescriptor) *form {
	if field.IsList() {
		return newForm(f.message.Mutable(field).List().AppendMutable().Message(), f.now)
	}
	return newForm(f.message.Mutable(field).Message(), f.now)
}

// readStandard takes a value that is standard protobuf JSON, and reports whether it is.
func (f *form) readStandard(field protoreflect.FieldDescriptor, value rawJSON) bool {
	format := `{%q:%s}`
	if field.IsList() {
		format = `{%q:[%s]}`
	}
	part := f.message.New().Interface()
	err := protojson.Unmarshal(fmt.Appendf(nil, format, field.JSONName(), value), part)
	if err != nil {
		return false
	}
	proto.Merge(f.message.Interface(), part)
	return true
}

func wrongKind(field protoreflect.FieldDescriptor, value rawJSON) error {
	if value.isString() {
		return fmt.Errorf(`%.40s has a \u escape that is only half a character`, []byte(value))
	}
	return fmt.Errorf("%.40s is not %s", []byte(value), kindInWords(field))
}

// add takes over the fields of the URL. One that the body has too must be the same in both.
func (f *form) add(fromURL *form) error {
	for _, field := range fromURL.given {
		value := fromURL.message.Get(field)
		if slices.Contains(f.given, field) && !value.Equal(f.message.Get(field)) {
			return fmt.Errorf("%s differs between the URL and the body; give it in one of them", field.JSONName())
		}
		f.message.Set(field, value)
	}
	return nil
}
