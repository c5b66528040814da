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
	const mostListed, longestName = 16, 100
	best, least := "", 2+len(name)/5
	if len(name) <= longestName {
		for _, candidate := range known {
			if d := levenshtein.ComputeDistance(fold(name), fold(candidate)); d <= least && d < len(candidate) && (best == "" || d < least) {
				best, least = candidate, d
			}
		}
	}
	switch {
	case best != "":
		return fmt.Sprintf("; did you mean %q?", best)
	case len(known) > 0 && len(known) <= mostListed:
		return "; use one of " + strings.Join(known, ", ")
	}
	return ""
}

func fold(name string) string {
	return strings.NewReplacer("_", "", "-", "", " ", "").Replace(strings.ToLower(name))
}
