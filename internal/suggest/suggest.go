// Package suggest helps with mistyped names.
package suggest

import (
	"fmt"
	"strings"

	"github.com/agnivade/levenshtein"
)

// Among returns the end of a sentence that has refused a name: the nearest of the
// known names, or else all of them where they are few, or else nothing.
func Among(name string, known []string) string {
	const longestName = 100
	best, least := "", 2+len(name)/5
	if len(name) <= longestName {
		for _, candidate := range known {
			if d := levenshtein.ComputeDistance(fold(name), fold(candidate)); d <= least && d < len(candidate) && (best == "" || d < least) {
				best, least = candidate, d
			}
		}
	}
	if best == "" {
		return List(known)
	}
	return fmt.Sprintf("; did you mean %q?", best)
}

// List returns the end of a sentence that gives all the known names, or nothing where they are too many.
func List(known []string) string {
	const mostListed = 16
	if len(known) == 0 || len(known) > mostListed {
		return ""
	}
	return "; use one of " + strings.Join(known, ", ")
}

func fold(name string) string {
	return strings.NewReplacer("_", "", "-", "", " ", "").Replace(strings.ToLower(name))
}
