package yamlfile_test

import (
	"strings"
	"testing"

	. "github.com/hartgate/hartgate/internal/lib/testkit"
	"github.com/hartgate/hartgate/internal/lib/yamlfile"
)

func TestATemplateFillsInNamesAndWorksOutExpressions(t *testing.T) {
	filled := func(n yamlfile.Node) any { return text(n.With(yamlfile.Scope{"n": "7", "base": "0x10", "kind": "pH"})) }
	for _, c := range []struct{ written, want, mistake string }{
		{written: "$kind sensor $n", want: "pH sensor 7"},
		{written: "$(kind)_$(n)_max", want: "pH_7_max"},
		{written: "$(base + n * 2)", want: "30"},
		{written: "$((n - 1) * 4)", want: "24"},
		{written: "$(n / 2) and $(n % 2)", want: "3 and 1"},
		{written: "$(010 + 0x0A)", want: "20"},
		{written: "$$n costs 5 $", want: "$n costs 5 $"},
		{written: "$m", mistake: "f.yaml:1: v: cannot work out $m: m is not defined here"},
		{written: "$(kind + 1)", mistake: "cannot work out $(kind + 1)"},
		{written: "$(n * 1.5)", mistake: "cannot work out $(n * 1.5)"},
		{written: "$(n / 0)", mistake: "cannot work out $(n / 0)"},
		{written: "$(n << 1)", mistake: "an expression takes whole numbers, names, brackets and + - * / %"},
	} {
		got, mistakes := read("v: "+c.written, filled)
		if c.mistake != "" {
			Contains(t, mistakes, c.mistake)
			continue
		}
		Equal(t, c.written, got, c.want)
		Equal(t, "what is wrong with "+c.written, mistakes, "")
	}
}

func repeatedNames(n yamlfile.Node) any {
	var names []string
	for _, item := range n.Repeated() {
		names = append(names, item.Get("name").Text())
	}
	return strings.Join(names, " ")
}

func TestEachRepeatsAnItem(t *testing.T) {
	for _, c := range []struct{ name, text, want, mistakes string }{
		{"over a range with both ends", "[{name: a}, {each: {n: 1..3}, name: b$n}]", "a b1 b2 b3", ""},
		{"over a list of sets", "{each: [{n: 1, k: low}, {n: 5, k: high}], name: $k$n}", "low1 high5", ""},
		{"over every pair of two ranges", "{each: {i: 1..2, j: 0x0A..0x0B}, name: $i-$j}", "1-10 1-11 2-10 2-11", ""},
		{"with a group of items", "{each: {n: 1..2}, items: [{name: a$n}, {name: b$n}]}", "a1 b1 a2 b2", ""},
		{"within a repeated group", "{each: {i: 1..2}, items: {each: {j: 1..$i}, name: $i-$j}}", "1-1 2-1 2-2", ""},
		{"once for a text with dots", "{each: {span: 4..20 mA}, name: $span}", "4..20 mA", ""},
		{"at most a thousand times", "{each: {i: 1..7, j: 1..143}, name: a}", "", "f.yaml:1: each: this repeats more than 1000 times"},
	} {
		t.Run(c.name, func(t *testing.T) {
			got, mistakes := read(c.text, repeatedNames)
			Equal(t, "the items", got, c.want)
			Equal(t, "the report", mistakes, c.mistakes)
		})
	}
}
