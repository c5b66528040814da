package units

import (
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	. "github.com/hartgate/hartgate/internal/lib/testkit"
)

// symbols are HART's, and some that profiles add.
var symbols = append(Standard(), "1/cm", "Ω·m", "S/cm", "mS/m", "%/K", "square_root", "manual", "1.5", "15")

func find(text string, among []string) string {
	i := Find(text, among)
	if i < 0 {
		return "none"
	}
	return among[i]
}

func TestAUnitIsFoundByItsPlainSpellings(t *testing.T) {
	t.Parallel()
	for want, texts := range map[string][]string{
		"°C":          {"degC", "deg C", "DEGC", "°c", "ºC", "℃", "C", "Cel", "celsius", "degrees Celsius", " ° C "},
		"°F":          {"degF", "F", "[degF]"},
		"K":           {"k", "kelvin", "°K"},
		"m³/h":        {"m3/h", "m^3/h", "M3/H", "m3/hr", "m3 per hour"},
		"Nm³/h":       {"Nm3/h", "nm3/h"},
		"µS/cm":       {"uS/cm", "μS/cm", "us/cm", "US/CM", "microsiemens/cm"},
		"mS/cm":       {"ms/cm", "mS / cm", "MS/CM"},
		"µS":          {"uS"},
		"µs":          {"us", "usec"},
		"s":           {"sec", "Seconds"},
		"Ω":           {"ohm", "Ohms", "\u2126"},
		"MΩ":          {"Mohm", "MOhm", "M ohm", "M\u2126", "megohm"},
		"mΩ":          {"mohm", "mOhm"},
		"kΩ·cm":       {"kohm.cm", "kω·cm", "kOhm*cm", "kohm cm", "KOHM-CM", "kΩcm"},
		"Ω·m":         {"Ohm.m"},
		"mL/min":      {"ml/min"},
		"ML/min":      {"Ml/min"},
		"L/min":       {"l/min", "litres per minute"},
		"mbar":        {"MBAR", "mBar"},
		"MPa":         {"Mpa", "MPA", "mpa"},
		"mA":          {"MA", "ma", "Ma"},
		"psi":         {"PSI", "[psi]"},
		"gal/min":     {"[gal_us]/min"},
		"%":           {"percent"},
		"pH":          {"ph", "[pH]"},
		"1/cm":        {"/cm"},
		"inH2O@68°F":  {"inH2O@68F", "inh2o @ 68 degF"},
		"square_root": {"Square Root", "square-root"},
		"manual":      {"Manual", "MANUAL"},
		"none": {
			"mPa", "mW", "M", "S", "mS", "MS", "US", "pA", "nL", "mohm.cm", "MOHM", "ML/MIN",
			"inH2O", "m-3", "gpm", "1,5", "", strings.Repeat("m", 1000),
		},
	} {
		for _, text := range texts {
			Equal(t, text, find(text, symbols), want)
		}
	}
}

// The first release took a choice in any letter case. Only those spellings may be refused now that name another unit.
func TestAUnitIsFoundInAnyLetterCaseThatCanMeanNoOther(t *testing.T) {
	t.Parallel()
	var refused []string
	for _, symbol := range Standard() {
		lower := strings.ToLower(symbol)
		for _, text := range slices.Compact([]string{lower, strings.ToUpper(symbol)}) {
			alike := places(Standard(), func(other string) bool { return strings.EqualFold(other, text) })
			if len(alike) == 1 && find(text, Standard()) != symbol {
				refused = append(refused, text+" for "+symbol)
			}
		}
	}
	Equal(t, "refused", strings.Join(refused, ", "), "mpsi for Mpsi, mω·cm for MΩ·cm, M for m, MS for ms, NS for ns, S for s")
}

func TestNamesThatDifferOnlyInTheirUnderscoresAreFoundInAnyCase(t *testing.T) {
	ranges := []string{"x_xxx_ms_cm", "xx_xx_ms_cm", "xxxx_ms_cm"}
	Equal(t, "in capitals", find("XX_XX_MS_CM", ranges), "xx_xx_ms_cm")
	Equal(t, "with another underscore", find("xxx_x_ms_cm", ranges), "none")
}

func TestALoneUnitIsNotTakenForItsNeighbourInCase(t *testing.T) {
	for text, symbol := range map[string]string{"mohm": "MΩ", "mΩ": "MΩ", "Mohm": "mΩ", "ml/d": "ML/d", "ML/d": "mL/d", "uS": "µs", "us": "µS", "[psi]": "psia", "%": "vol%", "K": "°C", "ms": "s"} {
		Equal(t, text+" for "+symbol, Means(text, symbol), false)
	}
}

func TestNoTwoUnitsShareASpelling(t *testing.T) {
	t.Parallel()
	seen := map[string]string{}
	for _, symbol := range symbols {
		if other, isTaken := seen[Plain(symbol)]; isTaken {
			t.Errorf("%s and %s are both %s", symbol, other, Plain(symbol))
		}
		seen[Plain(symbol)] = symbol
	}
	signs := [][]string{{"°", "deg", "deg ", "º"}, {"µ", "u", "μ"}, {"Ω", "ohm", "Ohm"}, {"³", "3", "^3"}, {"²", "2"}, {"·", ".", "*", " "}, {"/", " / "}}
	Property(t, func(rt *rapid.T) {
		symbol := rapid.SampledFrom(symbols).Draw(rt, "symbol")
		text := symbol
		for _, ways := range signs {
			text = strings.ReplaceAll(text, ways[0], rapid.SampledFrom(ways).Draw(rt, ways[0]))
		}
		if got := find(text, symbols); got != symbol {
			rt.Fatalf("%q is taken for %s, want %s", text, got, symbol)
		}
		others := slices.DeleteFunc(slices.Clone(symbols), func(other string) bool { return other == symbol })
		if got := find(text, others); got != "none" {
			rt.Fatalf("%q is taken for %s where %s is no choice", text, got, symbol)
		}
	})
}

func TestANumberAndItsUnit(t *testing.T) {
	for _, c := range []struct {
		text   string
		number float64
		unit   string
	}{
		{" 2.5 ", 2.5, ""},
		{"2.5 s", 2.5, "s"},
		{"2.5s", 2.5, "s"},
		{"−20\u00a0deg C", -20, "deg C"},
		{"1e3Pa", 1000, "Pa"},
		{".5%", 0.5, "%"},
		{"2 1/cm", 2, "1/cm"},
		{"21/cm", 21, "/cm"},
		{"2,5", 2.5, ""},
		{"0,125 bar", 0.125, "bar"},
		{"1234,567", 1234.567, ""},
		{"1.000", 1, ""},
	} {
		number, unit, err := Split(c.text)
		Must(t, err)
		Equal(t, c.text, number, c.number)
		Equal(t, "the unit of "+c.text, unit, c.unit)
	}
	for text, advice := range map[string]string{
		"1,000": "write 1000 or 1.000", "-12,500 mV": "write -12500 or -12.500", "1,000.5": "no groups", "1.000,5": "no groups", "1 000": "no groups",
		"1'000": "no groups", "1_000": "no groups", "0x10": "not a number", "4-20": "not a number", "s": "not a number", "": "not a number", "1e999 s": "not a number",
	} {
		_, _, err := Split(text)
		Fails(t, err, advice)
	}
}
