package hart

import "fmt"

// UnitCode is a code of the common table of engineering units.
type UnitCode uint8

// Milliamperes is the unit of the loop current.
const Milliamperes UnitCode = 39

// Classification says what kind of quantity a variable is.
type Classification uint8

// Manufacturer is a manufacturer's or distributor's code.
type Manufacturer uint16

// Unit is an engineering unit.
type Unit struct {
	Code   UnitCode
	Symbol string // empty for a plain number
	UCUM   string // empty where UCUM has no exact equal
}

type unitText struct{ symbol, ucum string }

// Codes in this range mean something only together with a classification.
const firstExpansionUnit, lastExpansionUnit UnitCode = 170, 219

// NeedsClass reports whether the code's meaning depends on the variable's classification.
func (c UnitCode) NeedsClass() bool { return c >= firstExpansionUnit && c <= lastExpansionUnit }

// LookupUnit resolves a unit code. The symbol of an unknown unit is its code, as
// in "code 244", or with a classification "code 199/81", so that two unknown
// units are never taken for one.
func LookupUnit(code UnitCode, class Classification) Unit {
	text, known := units[code]
	if code.NeedsClass() {
		text, known = expansionUnits[class][code]
	}
	switch {
	case known, code == NotUsed, code == None:
		return Unit{Code: code, Symbol: text.symbol, UCUM: text.ucum}
	case code.NeedsClass() && class != 0 && class != NotUsed:
		return Unit{Code: code, Symbol: fmt.Sprintf("code %d/%d", code, class)}
	}
	return Unit{Code: code, Symbol: fmt.Sprintf("code %d", code)}
}

// String gives the classification's name, its code where that is unknown, and
// nothing for a variable that is not classified.
func (c Classification) String() string {
	if c == 0 || c == NotUsed {
		return ""
	}
	return nameOrCode(classifications, c)
}

// String gives the manufacturer's name, its code where that is unknown, and nothing for the codes that name none.
func (m Manufacturer) String() string {
	if m == 0 || m == NotUsed || m == None {
		return ""
	}
	return nameOrCode(manufacturers, m)
}

func nameOrCode[K ~uint8 | ~uint16](names map[K]string, code K) string {
	if name, ok := names[code]; ok {
		return name
	}
	return fmt.Sprintf("code %d", uint16(code))
}
