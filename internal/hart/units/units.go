// Package units recognises a unit by the ways in which people type it, and a number that comes with one.
// It converts nothing, and never takes a unit for another that differs from it only in letter case, as mΩ does from MΩ.
package units

import (
	"regexp"
	"slices"
	"strings"
)

// maxText is longer than any unit, and bounds the work on one.
const maxText = 100

// Find returns the place of the one symbol that a text means, or -1. Symbols that
// are no units, such as "square_root", are found in any letter case and with spaces for underscores.
func Find(text string, symbols []string) int {
	text = strings.TrimSpace(text)
	exact := places(symbols, func(symbol string) bool { return symbol == text })
	if len(exact) > 0 || len(text) > maxText {
		return only(exact)
	}
	given := Plain(fromUCUM(text))
	isShouted := text == strings.ToUpper(text) && len(capital.FindAllString(text, 2)) == 2
	alike := places(symbols, func(symbol string) bool { return strings.EqualFold(Plain(symbol), given) })
	// Names such as x_xxx_ms_cm and xx_xx_ms_cm have one plain spelling, and differ only in where their words end.
	if len(alike) > 1 && haveOneSpelling(symbols, alike) {
		alike = slices.DeleteFunc(alike, func(i int) bool { return !strings.EqualFold(symbols[i], text) })
	}
	if isShouted && len(alike) > 1 {
		return -1 // its capitals say nothing, so ML/MIN may be millilitres
	}
	return only(slices.DeleteFunc(alike, func(i int) bool { return caseTellsApart(given, Plain(symbols[i]), isShouted) }))
}

// Means reports whether a text is a way to write a symbol.
func Means(text, symbol string) bool { return Find(text, []string{symbol}) == 0 }

func places(symbols []string, matches func(string) bool) (found []int) {
	for i, symbol := range symbols {
		if matches(symbol) {
			found = append(found, i)
		}
	}
	return found
}

func haveOneSpelling(symbols []string, places []int) bool {
	first := Plain(symbols[places[0]])
	return !slices.ContainsFunc(places, func(i int) bool { return Plain(symbols[i]) != first })
}

func only(places []int) int {
	if len(places) != 1 {
		return -1
	}
	return places[0]
}

var (
	capital = regexp.MustCompile(`[A-Z]`)
	word    = regexp.MustCompile(`[A-Za-z]+`)
	// milliOrMega is a rightly spelt unit whose first letter is one of those two prefixes.
	milliOrMega = regexp.MustCompile(`^[mM]([AFJKLNSTVWglms]|Pa|Pas|Hz|Wh|Ah|bar|cal|gal|mol|psi|ImpGal|mH|mHg|ohm.*)$`)
	// onlyOnePrefix are the units that no plant has with the other prefix, so that nobody can mean that.
	onlyOnePrefix = regexp.MustCompile(`^(m(bar|m|mH|mHg|A|V|S|mol)|M(cal|gal|ImpGal))$`)
	// concentration is an amount in a litre or a millilitre, where mega makes no sense.
	concentration = regexp.MustCompile(`/m?L$`)
	// secondOrSiemens is either, with or without a prefix. In a compound such as uS/cm or L/s, only one of them makes sense.
	secondOrSiemens = regexp.MustCompile(`^[numk]?[sS]$`)
	// picoOrNano is a unit that would otherwise pass for Pa or NL.
	picoOrNano = regexp.MustCompile(`^[pn][A-Z]$`)
)

// caseTellsApart reports whether a plain spelling, which differs from a symbol only in letter case, is the right spelling
// of another unit. So mPa is not MPa, while mpa is.
func caseTellsApart(given, symbol string, isShouted bool) bool {
	if given == symbol {
		return false
	}
	if symbol == "m" || secondOrSiemens.MatchString(symbol) {
		return true
	}
	givenWords, words := word.FindAllString(given, -1), word.FindAllString(symbol, -1)
	for i := range min(len(givenWords), len(words)) {
		switch {
		case givenWords[i][0] == words[i][0]:
		case onlyOnePrefix.MatchString(words[i]), isShouted && (words[i] == "mg" || concentration.MatchString(symbol)):
		case milliOrMega.MatchString(givenWords[i]), picoOrNano.MatchString(givenWords[i]):
			return true
		}
	}
	return false
}
