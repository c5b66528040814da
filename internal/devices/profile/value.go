package profile

import "strconv"

// Value is a number, a text, or absent. Choices, units and dates are texts. Values compare with ==.
type Value struct {
	kind   uint8
	number float64
	text   string
	// isSecret says that it is a secret field's. Only Number and Text give such a value away.
	isSecret bool
}

// Hidden stands in for a secret wherever that would be shown.
const Hidden = "(secret)"

const (
	absent = iota
	number
	text
)

// Number makes a numeric value.
func Number(v float64) Value { return Value{kind: number, number: v} }

// Text makes a text value.
func Text(v string) Value { return Value{kind: text, text: v} }

// IsAbsent reports whether there is no value, as for a NaN or an impossible date.
func (v Value) IsAbsent() bool { return v.kind == absent }

// Number returns the value if it is a number.
func (v Value) Number() (float64, bool) { return v.number, v.kind == number }

// Text returns the value if it is a text.
func (v Value) Text() (string, bool) { return v.text, v.kind == text }

// IsSecret reports whether the value must not be shown.
func (v Value) IsSecret() bool { return v.isSecret }

// String is the text, the number in plain decimals, Hidden, or empty.
func (v Value) String() string {
	switch {
	case v.isSecret:
		return Hidden
	case v.kind == number:
		return strconv.FormatFloat(v.number, 'f', -1, 64)
	}
	return v.text
}
