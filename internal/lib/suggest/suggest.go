// Package suggest finds the known names that are near a mistyped one, and words them for an error message.
package suggest

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/agnivade/levenshtein"
)

const (
	longestName = 100
	mostListed  = 16
	mostNearest = 4
)

// Among returns the end of an error message about an unknown name. It offers the nearest known name. Failing that it
// lists all of them if they are few, or else offers those that contain the name. It may be empty.
func Among(name string, known []string) string {
	near := nearest(name, known)
	switch {
	case len(near) > 0:
		return question(near[:1])
	case len(known) <= mostListed:
		return List(known)
	}
	return question(containing(name, known))
}

// Nearest is like Among, but offers several names: those that contain the name, and those that are
// equally near. It suits names that differ little among themselves, as tags do.
func Nearest(name string, known []string) string { return question(nearOrContaining(name, known)) }

func nearOrContaining(name string, known []string) []string {
	near := nearest(name, known)
	if len(near) > 0 && Fold(near[0]) == Fold(name) {
		return near
	}
	return append(containing(name, known), near...)
}

// Choices returns the end of an error message about a refused value. It lists all choices if they are few, or else the
// nearest, or else the first ones. The function plain gives the spelling in which they are compared.
func Choices(given string, choices []string, plain func(string) string) string {
	if len(choices) <= mostListed {
		return List(choices)
	}
	spelt := make([]string, len(choices))
	for i, choice := range choices {
		spelt[i] = plain(choice)
	}
	near := nearOrContaining(plain(given[:min(len(given), longestName)]), spelt)
	for i, name := range near {
		near[i] = choices[slices.Index(spelt, name)]
	}
	if len(near) > 0 {
		return question(near)
	}
	return fmt.Sprintf("%s and %d more", List(choices[:mostListed]), len(choices)-mostListed)
}

// List returns the end of a sentence that gives all the known names, or nothing where they are too many.
func List(known []string) string {
	if len(known) == 0 || len(known) > mostListed {
		return ""
	}
	return "; use one of " + strings.Join(known, ", ")
}

// nearest returns the known names that take the fewest edits, if those are few enough for a slip.
func nearest(name string, known []string) (best []string) {
	if len(name) > longestName {
		return nil
	}
	folded := Fold(name)
	least := 2 + len(name)/5
	for _, candidate := range known {
		other := Fold(candidate)
		if utf8.RuneCountInString(folded)-len(other) > least {
			continue // it is too long to be near, and a request may have thousands of such names
		}
		distance := levenshtein.ComputeDistance(folded, other)
		if distance > least || distance >= len(candidate) {
			continue
		}
		if distance < least {
			best = nil
			least = distance
		}
		best = append(best, candidate)
	}
	return best
}

func containing(name string, known []string) []string {
	const shortestPart = 3
	part := Fold(name)
	if len(part) < shortestPart {
		return nil
	}
	return slices.DeleteFunc(slices.Clone(known), func(candidate string) bool { return !strings.Contains(Fold(candidate), part) })
}

// question offers the first few different names.
func question(names []string) string {
	var quoted []string
	for _, name := range names {
		if len(quoted) < mostNearest && !slices.Contains(quoted, strconv.Quote(name)) {
			quoted = append(quoted, strconv.Quote(name))
		}
	}
	if quoted == nil {
		return ""
	}
	return fmt.Sprintf("; did you mean %s?", strings.Join(quoted, " or "))
}

var withoutSeparators = strings.NewReplacer("_", "", "-", "", " ", "")

// Fold drops what two ways of writing one name differ by: letter case, spaces, hyphens and underscores.
func Fold(name string) string { return withoutSeparators.Replace(strings.ToLower(name)) }
