//go:build unix

package e2e

import (
	"testing"

	. "github.com/hartgate/hartgate/internal/lib/testkit"
)

// testSearchRules asks the search itself, about a few items that are made to be confused.
func testSearchRules(t *testing.T, b *chromiumTab) {
	const items = `[
		{names: ['AT-1010'], details: ['Knick', 'Stratos Pro']},
		{names: ['PT-7'], details: ['spare for AT-101']},
		{names: ['AT-101'], details: ['Knick', 'MemoTrans']},
		{names: ['LT-9'], details: ['Kühlwasser', 'setup hold', '<a>']},
		{names: ['variable.orp.damping']},
		{names: ['pv_damping']},
	]`
	for search, want := range map[string]string{
		"at101":         "AT-101,AT-1010,PT-7",
		"At 101":        "AT-101,AT-1010,PT-7",
		"101 at":        "AT-101,AT-1010,PT-7",
		"at_1010":       "AT-1010",
		"knick":         "AT-1010,AT-101",
		"stratos knick": "AT-1010",
		"trans":         "AT-101",
		"kuhlwasser":    "LT-9",
		"<":             "LT-9",
		"ph":            "", // not across the gap in "setup hold"
		" ":             "AT-1010,PT-7,AT-101,LT-9,variable.orp.damping,pv_damping",
		"damping":       "pv_damping,variable.orp.damping",
	} {
		found := b.eval(`import('./js/search.js').then(m => m.bestMatches(` + jsString(search) + `, ` + items + `, item => item).map(item => item.names[0]))`)
		Equal(t, "what "+jsString(search)+" finds", found, want)
	}
}
