package units

import (
	"maps"
	"math"
	"regexp"
	"slices"
	"strings"
	"sync"

	"golang.org/x/text/unicode/norm"

	"github.com/hartgate/hartgate/internal/hart"
)

var (
	// signs are replaced before Unicode's own folding, which would turn º into a letter.
	signs = strings.NewReplacer("°", "deg", "º", "deg", "˚", "deg", " per ", "/", "^", "", "**", "", "‰", "permille", "%", "percent")
	// greek comes after that folding, which has made the micro and ohm signs Greek letters. U+039C is µ in capitals.
	greek = strings.NewReplacer("μ", "u", "\u039c", "u", "Ω", "ohm", "ω", "ohm", "°", "deg", " ", "")

	ohms    = regexp.MustCompile(`(?i)ohms?`)
	degrees = regexp.MustCompile(`(?i)deg(rees?)?`)
	// joint is what stands between two units of a product, or two words of a name.
	joint = regexp.MustCompile(`(\pL)[-_.*·⋅×](\pL)`)
)

// wordsOf has the words that stand for a symbol, in lower case.
var wordsOf = map[string]string{
	"degC": "c oc celsius degcelsius", "degF": "f of fahrenheit degfahrenheit", "K": "kelvin degk",
	"s": "sec secs second seconds", "ms": "msec millisecond milliseconds", "us": "usec microsecond microseconds",
	"min": "mins minute minutes", "h": "hr hrs hour hours", "d": "day days",
	"L": "liter liters litre litres", "L/min": "lpm", "m": "meter meters metre metres",
	"V": "volt volts", "mV": "millivolt millivolts", "mA": "milliamp milliamps", "mbar": "millibar",
	"kohm": "kiloohm kilohm", "Mohm": "megaohm megohm", "mohm": "milliohm", "Mohmcm": "megaohmcm megohmcm",
	"uS": "microsiemens", "mS": "millisiemens", "percent": "pct", "volpercent": "percentvol",
}

var symbolOfWord = sync.OnceValue(func() map[string]string {
	symbols := map[string]string{}
	for symbol, words := range wordsOf {
		for name := range strings.FieldsSeq(words) {
			symbols[name] = symbol
		}
	}
	return symbols
})

// Plain spells a unit in ASCII, in one way, and keeps the case of its prefixes.
func Plain(unit string) string {
	spelt, isStandard := plainStandard()[unit]
	if isStandard {
		return spelt
	}
	return spell(unit)
}

// plainStandard spares each search the spelling of all HART's symbols.
var plainStandard = sync.OnceValue(func() map[string]string {
	spelt := map[string]string{}
	for symbol := range standard() {
		spelt[symbol] = spell(symbol)
	}
	return spelt
})

func spell(unit string) string {
	unit = greek.Replace(norm.NFKC.String(signs.Replace(unit)))
	unit = ohms.ReplaceAllString(unit, "ohm")
	unit = degrees.ReplaceAllString(unit, "deg")
	unit = joint.ReplaceAllString(unit, "$1$2")
	if strings.HasPrefix(unit, "/") {
		unit = "1" + unit
	}
	return word.ReplaceAllStringFunc(unit, func(name string) string {
		symbol, isKnown := symbolOfWord()[strings.ToLower(name)]
		if isKnown {
			return symbol
		}
		return name
	})
}

// standard has the UCUM code of each symbol in HART's tables.
var standard = sync.OnceValue(func() map[string]string {
	codes := map[string]string{}
	for code := range hart.UnitCode(hart.NotUsed) {
		for class := range hart.Classification(math.MaxUint8) {
			unit := hart.LookupUnit(code, class)
			if !strings.HasPrefix(unit.Symbol, "code ") {
				codes[unit.Symbol] = unit.UCUM
			}
			if !code.NeedsClass() {
				break
			}
		}
	}
	return codes
})

// Standard lists the symbols of HART's tables, in order.
func Standard() []string { return slices.Sorted(maps.Keys(standard())) }

// fromUCUM returns the symbol of a UCUM code, and any other text as it is. Of units that
// share a code, such as psi and psia, it stands for the one that says no more than the code does.
func fromUCUM(text string) string {
	found := ""
	for symbol, code := range standard() {
		if code == text && code != "" && (found == "" || len(symbol) < len(found)) {
			found = symbol
		}
	}
	if found == "" {
		return text
	}
	return found
}
