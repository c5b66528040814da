package input

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"iter"
	"unicode/utf8"
)

// rawJSON is one valid JSON value without space around it. Its parts share its memory.
type rawJSON []byte

// member is a name and its value in a JSON object.
type member struct {
	name  string
	value rawJSON
}

// ErrSyntax is wrapped by the error for a body that is not JSON.
var ErrSyntax = errors.New("the body is not JSON")

func parseJSON(text []byte) (rawJSON, error) {
	if json.Valid(text) {
		return bytes.TrimSpace(text), nil
	}
	end := len(text)
	fault, hasPlace := errors.AsType[*json.SyntaxError](json.Unmarshal(text, new(struct{})))
	if hasPlace {
		end = int(fault.Offset)
	}
	// A byte that can be in no JSON is a new mistake only if there is none before it.
	longer, _ := errors.AsType[*json.SyntaxError](json.Unmarshal(append(text[:end:end], 0), new(struct{})))
	if int(longer.Offset) > end {
		return nil, fmt.Errorf("%w: it ends before its last quote or bracket", ErrSyntax)
	}
	before := text[:end-1]
	line := 1 + bytes.Count(before, []byte("\n"))
	column := 1 + utf8.RuneCount(before[bytes.LastIndexByte(before, '\n')+1:])
	return nil, fmt.Errorf(`%w from line %d, column %d on, at %.20q; it must look like {"name": "text", "other": 1.5}`, ErrSyntax, line, column, text[end-1:])
}

func (r rawJSON) isObject() bool { return r[0] == '{' }
func (r rawJSON) isArray() bool  { return r[0] == '[' }
func (r rawJSON) isString() bool { return r[0] == '"' }
func (r rawJSON) isNull() bool   { return r[0] == 'n' }

// text is what a string holds, or any other value as it is written.
func (r rawJSON) text() string {
	if !r.isString() {
		return string(r)
	}
	var text string
	_ = json.Unmarshal(r, &text) // it is valid
	return text
}

// OutsideStrings yields the bytes of a JSON text that are in none of its strings, with their places. The text need not be valid.
func OutsideStrings(text []byte) iter.Seq2[int, byte] {
	return func(yield func(int, byte) bool) {
		inString := false
		for i := 0; i < len(text); i++ {
			switch c := text[i]; {
			case inString && c == '\\':
				i++
			case c == '"':
				inString = !inString
			case !inString:
				wantsMore := yield(i, c)
				if !wantsMore {
					return
				}
			}
		}
	}
}

// parts returns an array's items, or an object's names and values in turn.
func (r rawJSON) parts() (parts []rawJSON) {
	inner := bytes.TrimSpace(r[1 : len(r)-1])
	if len(inner) == 0 {
		return nil
	}
	start, depth := 0, 0
	for i, c := range OutsideStrings(inner) {
		switch {
		case c == '{', c == '[':
			depth++
		case c == '}', c == ']':
			depth--
		case depth == 0 && (c == ',' || c == ':'):
			parts = append(parts, bytes.TrimSpace(inner[start:i]))
			start = i + 1
		}
	}
	return append(parts, bytes.TrimSpace(inner[start:]))
}

// members returns what an object holds, and refuses a name that it has twice.
func (r rawJSON) members() (members []member, err error) {
	if !r.isObject() {
		return nil, fmt.Errorf("%.40s is not an object; give names and their values in braces", []byte(r))
	}
	isSeen := map[string]bool{}
	for parts := r.parts(); len(parts) > 0; parts = parts[2:] {
		name := parts[0].text()
		if isSeen[name] {
			return nil, fmt.Errorf("%.100q is given twice", name)
		}
		isSeen[name] = true
		members = append(members, member{name, parts[1]})
	}
	return members, nil
}
