package sparkplug

import (
	"strings"
	"unicode"
)

// Names says how tags and variables become the names of devices and metrics.
type Names uint8

const (
	// ExactNames change only what a topic cannot hold.
	ExactNames Names = iota
	// PlainNames also avoid what Ignition refuses in the path of a tag, such as dots.
	PlainNames
)

// AsID puts an underscore for each character that may not be in one level of a topic.
func AsID(text string) string {
	return strings.Map(func(r rune) rune {
		if strings.ContainsRune("/+#", r) || !unicode.IsGraphic(r) {
			return '_'
		}
		return r
	}, strings.TrimSpace(text))
}

// ID is the name of a group, a node or a device.
func (n Names) ID(text string) string {
	if n == ExactNames {
		return AsID(text)
	}
	plain := []rune(strings.TrimSpace(text))
	for i, r := range plain {
		isAllowed := unicode.IsLetter(r) || unicode.IsDigit(r) || i > 0 && strings.ContainsRune(" -:()'", r)
		if !isAllowed {
			plain[i] = '_'
		}
	}
	return string(plain)
}

// keyOf is the same for tags whose names a host may confuse.
func (n Names) keyOf(tag string) string { return strings.ToLower(n.ID(tag)) }

// ofVariable is a variable's metric. No variable has a hyphen in its own name, so no two get the same.
func (n Names) ofVariable(name string) string {
	if n == ExactNames {
		return name
	}
	return strings.ReplaceAll(name, ".", "-")
}
